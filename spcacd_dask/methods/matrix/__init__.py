"""These modules hold the two matrices of a fit, A and V, and the passes over their row blocks."""
