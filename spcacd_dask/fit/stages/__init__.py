"""The stages that the recipes are made of: start, cross-validate, iterate, tidy and measure."""
