"""The cutting-plane algorithm 6.1 and the oracles that solve its separation problems."""
