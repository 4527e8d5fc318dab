"""Monomial pattern relaxations of polynomial Pyomo models."""
