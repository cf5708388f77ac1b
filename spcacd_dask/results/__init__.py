"""A result, its files, and views of it: scores, exports, plots and the report."""
