"""The graph store: its format, how one is built from edges or generated, and `Graph`."""
