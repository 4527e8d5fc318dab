"""Section 7 of the paper, run again. The command is ``python -m benchmarks.paper``."""
