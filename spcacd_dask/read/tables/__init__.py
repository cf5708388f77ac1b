"""Delimited text: sniffing its dialect and columns, and parsing it."""
