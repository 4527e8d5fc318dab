"""The linear program that stands for a relaxation. For `auto` it is lean and well scaled.

Builds on no folder beside it.
"""
