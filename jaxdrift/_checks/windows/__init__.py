"""Checks of umbrella windows."""
