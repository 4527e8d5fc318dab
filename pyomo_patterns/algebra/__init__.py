"""Sparse monomials, exact polynomials, boxes and problems. Builds on no other package."""
