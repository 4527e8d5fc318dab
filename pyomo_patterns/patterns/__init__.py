"""Pattern types, one to a file, and the routines that find them. Builds on `algebra`."""
