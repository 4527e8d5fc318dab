"""The separators, a file each. A subclass of `base.Separator` in this folder is found and used.

Builds on `kernels`.
"""
