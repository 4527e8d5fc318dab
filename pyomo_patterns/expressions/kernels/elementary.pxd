from pyomo_patterns.expressions.kernels.curves cimport Pair, nearer
from pyomo_patterns.expressions.kernels.lines cimport Function

cdef class Exp(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept
    cpdef Pair inverse(self, double lo, double hi, double ylo, double yhi) noexcept

cdef class Log(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Log10(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Asin(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Acos(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Atan(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Sinh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Cosh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept

cdef class Tanh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Asinh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Acosh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Atanh(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class XLogX(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept
    cpdef double slope_error(self, double slope) noexcept

cdef class Abs(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cpdef Pair bounds(self, double x) noexcept
    cpdef Pair inverse(self, double lo, double hi, double ylo, double yhi) noexcept
    cpdef Pair support(self, double lo, double hi, double at, bint above) noexcept

cdef class Ramp(Function):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cpdef Pair bounds(self, double x) noexcept
    cpdef bint is_monotone(self, double lo, double hi) noexcept
    cpdef Pair inverse(self, double lo, double hi, double ylo, double yhi) noexcept
    cpdef Pair support(self, double lo, double hi, double at, bint above) noexcept

cdef class Power(Function):
    cdef double[3] _exponents
    cdef bint _whole, _odd, _rounded, _rounded_slope
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept
    cdef double _lowered(self, double x, int order) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept
    cpdef double value_error(self, double y) noexcept
    cpdef double slope_error(self, double slope) noexcept
    cpdef Pair bounds(self, double x) noexcept
    cpdef Pair span(self, double lo, double hi) noexcept
    cdef bint misses(self, double lo, double hi, double ylo, double yhi) noexcept
    cpdef Pair inverse(self, double lo, double hi, double ylo, double yhi) noexcept

cdef class Periodic(Function):
    cdef double _inflection
    cpdef bint is_monotone(self, double lo, double hi) noexcept
    cdef bint has_pieces(self, double lo, double hi) noexcept
    cdef double piece_end(self, double start, double hi) noexcept
    cdef double bend(self, double start, double end) noexcept
    cdef double _repeated(self, double x, double period, double start, double end) noexcept

cdef class Tan(Periodic):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept
    cdef bint _holds_pole(self, double lo, double hi) noexcept
    cpdef Pair span(self, double lo, double hi) noexcept
    cdef bint misses(self, double lo, double hi, double ylo, double yhi) noexcept
    cdef bint has_pieces(self, double lo, double hi) noexcept

cdef class Wave(Periodic):
    cdef double second(self, double x) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept
    cpdef Pair span(self, double lo, double hi) noexcept
    cpdef Pair support(self, double lo, double hi, double at, bint above) noexcept

cdef class Sin(Wave):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double solve(self, double y) noexcept

cdef class Cos(Wave):
    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double solve(self, double y) noexcept
