ctypedef (double, double) Pair

cdef class Curve:
    cdef readonly Pair domain
    cdef readonly Pair image
    cdef readonly Pair curvatures
    cdef readonly tuple excluded
    cdef readonly double minimiser
    cdef readonly bint has_poles
    cdef Pair _excluded
    cdef double[3] _exact_points
    cdef double[3] _exact_values

    cdef double formula(self, double x) noexcept
    cdef double first(self, double x) noexcept
    cdef double second(self, double x) noexcept
    cdef double solve(self, double y) noexcept
    cdef double crossing(self, double y, double start, double end) noexcept
    cdef double evaluate(self, int order, double x) noexcept
    cdef double _evaluate(self, int order, double x) noexcept
    cdef double exact_value(self, double x) noexcept
    cdef bint misses(self, double lo, double hi, double ylo, double yhi) noexcept
    cdef bint has_pieces(self, double lo, double hi) noexcept
    cdef double piece_end(self, double start, double hi) noexcept
    cdef double bend(self, double start, double end) noexcept
    cdef double _advance(self, double start, double end, double ylo, double yhi) noexcept
    cdef double _propose(self, double y, double outward, double start, double end) noexcept
    cpdef double value(self, double x) noexcept
    cpdef double derivative(self, double x) noexcept
    cpdef double second_derivative(self, double x) noexcept
    cpdef bint has_value(self, double x) noexcept
    cpdef double value_error(self, double y) noexcept
    cpdef double slope_error(self, double slope) noexcept
    cpdef Pair clip(self, double lo, double hi) noexcept
    cpdef Pair bounds(self, double x) noexcept
    cpdef Pair span(self, double lo, double hi) noexcept
    cpdef Pair range(self, double lo, double hi) noexcept
    cpdef Pair inverse(self, double lo, double hi, double ylo, double yhi) noexcept
    cpdef bint is_monotone(self, double lo, double hi) noexcept
    cpdef int curvature(self, double lo, double hi) noexcept

cdef double nearer(double x, double start, double end) noexcept
