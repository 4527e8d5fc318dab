"""The inner loops on a flat model. Builds on nothing else in `core`.

Each file of a folder ``kernels`` is ordinary Python with Cython's type annotations, and a ``.pxd``
header if other kernels call it. It is compiled when the package is installed, and runs unchanged
but slowly where there was no compiler. The error bounds assume that each operation rounds once,
so kernels are built without fused multiply-add or fast-math.

Under ``infer_types``, a local variable is declared only where Cython cannot work out its C type.
"""
