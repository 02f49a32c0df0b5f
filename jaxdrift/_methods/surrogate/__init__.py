"""The paper's moves under a quadratic that stands in for a likelihood."""
