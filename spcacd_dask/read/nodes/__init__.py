"""Tables that describe the nodes, for `--nodes` and for `--features`."""
