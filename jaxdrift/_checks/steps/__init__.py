"""Checks of single steps, by their residuals."""
