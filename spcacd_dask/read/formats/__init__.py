"""The formats and Python objects that hold a graph, a file each. `detect` has their table."""
