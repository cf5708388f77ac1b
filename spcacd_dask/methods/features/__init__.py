"""This package compresses node features, keeps what neighbours share, and iterates on that beside A V."""
