"""This package turns files and objects into chunks of edges, node tables, features and covers."""
