"""The bounders besides the LP, a file each. See `interfaces.Bounder`. Builds on nothing else."""
