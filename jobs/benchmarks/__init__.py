"""The benchmarks compare a figure with a peer's, or with a smaller case's, from the same run."""
