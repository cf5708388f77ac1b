"""Node features in the fit: compress them, keep what neighbours share, and iterate beside A V."""
