"""Pictures and tables of a fit in two coordinates."""
