"""Other tools, on the same data."""
