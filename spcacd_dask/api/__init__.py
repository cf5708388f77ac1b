"""The Python door: the estimators, the functions, and the job that they share with the command line."""
