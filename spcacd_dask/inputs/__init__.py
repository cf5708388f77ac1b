"""What every reader shares: input files, the options for reading them, and chunks of edges."""
