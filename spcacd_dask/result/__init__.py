"""A result: its data, its files and its scores."""
