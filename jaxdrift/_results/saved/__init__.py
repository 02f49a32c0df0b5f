"""A posterior as a file."""
