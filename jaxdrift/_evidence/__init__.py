"""What the data show directly, with no model of the motion. It is cheap, and all in NumPy."""
