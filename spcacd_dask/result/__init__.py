"""This package writes and reads a result's files, answers questions about it, and scores it."""
