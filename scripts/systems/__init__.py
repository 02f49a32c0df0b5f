"""Simulated systems with known answers. They share no code with jaxdrift."""
