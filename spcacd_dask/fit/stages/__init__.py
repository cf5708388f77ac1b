"""The recipes are made of these stages, such as start, cross-validate, iterate, tidy and measure."""
