"""This package holds the paper's two methods, their thresholds and starts, and the loop that settles them."""
