"""Pattern types, one to a file, and the routines that find families of them."""
