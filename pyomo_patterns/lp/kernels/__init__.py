"""The inner loops of the LP, compiled as `core.kernels` describes. Builds on nothing else."""
