"""Ways to prove a bound on a node, a file each. See `nodes.Bounder`. Builds on `cuts`."""
