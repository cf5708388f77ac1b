"""From files and objects to chunks of edges, node tables and known communities."""
