"""Views of a result: plots, the report and exports."""
