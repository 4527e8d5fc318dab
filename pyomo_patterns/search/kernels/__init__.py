"""The inner loops of a node, on plain arrays. Builds on nothing else in `search`.

Each file is ordinary Python with Cython's type annotations. It is compiled when the package is
installed, and runs unchanged but slowly where there was no compiler. Their error bounds assume
that each operation rounds once, so they are built without fused multiply-add or fast-math.
"""
