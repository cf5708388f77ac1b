"""Files on any fsspec file system: checked reads, atomic writes, locks and checkpoints."""
