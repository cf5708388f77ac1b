"""The views of a result are its plots, its report and its exports."""
