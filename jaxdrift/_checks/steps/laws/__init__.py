"""Predictive laws for the checks, which share no code with the sampler's likelihood."""
