"""The functions of one argument, compiled as `core.kernels` describes. Builds on nothing else."""
