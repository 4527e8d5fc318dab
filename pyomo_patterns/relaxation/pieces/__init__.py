"""A MILP as accurate as is asked for: tangents, and pieces of ranges. Builds on `linear`."""
