"""Inner loops that are compiled like those of `search.kernels`. Builds on nothing else."""
