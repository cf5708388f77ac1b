"""The paper's likelihood-based baselines, for small graphs. Each takes a symmetric SciPy matrix and K."""
