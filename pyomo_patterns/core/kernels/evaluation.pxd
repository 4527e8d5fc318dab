cimport cython

from pyomo_patterns.expressions.kernels.lines cimport Function

cdef double power(double x, int k) noexcept

@cython.final
cdef class Evaluator:
    cdef int[::1] factor_start, factor_variable, factor_exponent, term_start, term_monomial
    cdef double[::1] coefficient
    cdef list functions

    cdef double factor(self, int f, double x, int order) noexcept
    cdef double product(self, int m, double[::1] x, int skipped, int other) noexcept
    cdef double row(self, int k, double[::1] x) noexcept
    cdef double size(self, int k, double[::1] x, double[::1] sizes, double[::1] merged) noexcept
