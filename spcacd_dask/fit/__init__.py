"""This package fits a stored graph. Start with `recipes.py`."""
