"""This package turns what is known of the nodes, from a table or a matrix, into sparse rows of numbers."""
