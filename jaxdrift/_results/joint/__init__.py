"""Draws of a surface, and the answers that follow."""
