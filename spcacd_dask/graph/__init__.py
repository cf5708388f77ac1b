"""This package has the graph store's format, the ways to build or generate a store, and `Graph`."""
