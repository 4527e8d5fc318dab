"""The conic program as arrays, and the solvers and file formats that take it."""
