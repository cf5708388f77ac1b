"""These are job scripts, benchmarks and the paper's studies. Run them from the checkout with `python -m`."""
