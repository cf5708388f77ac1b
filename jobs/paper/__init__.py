"""`python -m jobs.paper` reruns the studies of Arroyo and Levina."""
