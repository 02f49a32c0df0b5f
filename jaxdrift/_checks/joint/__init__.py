"""Checks and grades of a fit in two coordinates."""
