"""The evidence model decides which communities a node is in, by how well they explain its edges."""
