"""One fit in any dimension: its job, its route, and the analysis of its draws."""
