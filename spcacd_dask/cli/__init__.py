"""This package is the `spcacd` command. Numerical libraries are imported only once a subcommand runs."""
