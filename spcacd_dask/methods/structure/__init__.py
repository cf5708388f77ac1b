"""These tests say whether a part of a graph has communities at all, and which start finds them."""
