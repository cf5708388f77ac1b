"""These modules group the communities into nested levels, or into K groups, by modularity."""
