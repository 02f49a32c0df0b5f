"""Draws in one coordinate, as functions of position."""
