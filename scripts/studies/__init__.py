"""Long statistical runs, which rewrite their tables in the docs."""
