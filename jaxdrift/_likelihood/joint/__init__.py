"""The likelihood of pairs of points in two coordinates."""
