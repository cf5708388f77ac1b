"""Scripts to submit, benchmarks and the paper's experiments. Run them from the checkout, with `python -m`."""
