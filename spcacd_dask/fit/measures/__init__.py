"""These modules measure the communities and their groups: their quality, and how well they come back."""
