"""This package works out the dialect and the columns of delimited text, and parses it."""
