"""Benchmarks. Each figure is a ratio to a peer, or to a smaller case, in the same run."""
