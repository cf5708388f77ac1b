"""This package is the Python interface. It also has the job that the command line shares."""
