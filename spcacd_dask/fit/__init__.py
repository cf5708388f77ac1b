"""A fit of a stored graph. Start with `recipes.py`."""
