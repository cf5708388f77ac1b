"""This package gives checked reads, atomic writes, locks and checkpoints on any fsspec file system."""
