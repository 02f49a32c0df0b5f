"""One coordinate: a circle or a line."""
