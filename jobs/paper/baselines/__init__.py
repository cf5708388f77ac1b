"""These are the paper's baselines. BKN, BNMF and OSBM take a small, symmetric SciPy matrix and K."""
