"""Biases that change in time, from the files and columns that record them."""
