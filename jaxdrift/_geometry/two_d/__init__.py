"""Two coordinates: a torus, a cylinder or a path."""
