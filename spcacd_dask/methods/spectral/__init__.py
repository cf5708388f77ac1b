"""This package holds the eigensolver, and the embeddings and estimators that rest on it."""
