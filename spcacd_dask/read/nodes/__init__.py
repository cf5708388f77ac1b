"""This package reads the tables that describe the nodes, for `--nodes` and for `--features`."""
