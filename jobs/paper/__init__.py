"""The studies of Arroyo and Levina, rerun: `python -m jobs.paper`."""
