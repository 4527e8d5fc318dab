"""Inner loops that are compiled as `core.kernels` describes. Builds on nothing else in `points`."""
