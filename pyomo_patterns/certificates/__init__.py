"""Bounds that can be checked in exact arithmetic, without a solver. Builds on `relaxation`."""
