"""The block and the record that a transformation leaves on a model.

Builds on `reading`, and on `pickling` to be pickled.
"""
