"""Programs as arrays, and the solvers and file formats that take them. Builds on `algebra`."""
