"""The fit in two coordinates."""
