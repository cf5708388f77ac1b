"""What is known about the nodes, from a table or a matrix, as sparse rows of numbers."""
