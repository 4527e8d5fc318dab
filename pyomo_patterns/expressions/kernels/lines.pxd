from pyomo_patterns.expressions.kernels.curves cimport Curve, Pair

ctypedef (double, double, double) Candidate

cdef class Function(Curve):
    cpdef Pair support(self, double lo, double hi, double at, bint above) noexcept
    cdef Candidate _best_line(self, double sign, double lo, double hi, double at) noexcept
    cdef Candidate _better(
        self, Candidate best, double sign, double lo, double hi, double at, double touching
    ) noexcept
    cdef double _signed(self, double sign, double x) noexcept
    cdef double _height(self, double sign, double x, double slope) noexcept
    cdef double _clearance(self, double sign, double touching, double end) noexcept
    cdef double _tangent_through(self, double sign, double end, double near, double far) noexcept
    cdef double _least(
        self, double sign, double a, double b, double slope, double touching
    ) noexcept
    cdef double _reach(self, double sign, double slope, double touching, double end) noexcept
