"""Sparse monomials, exact polynomials, boxes and problems."""
