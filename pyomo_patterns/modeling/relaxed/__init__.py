"""The block and the record that a transformation leaves on a model. Builds on `reading`."""
