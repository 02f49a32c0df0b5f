"""What writes the docs' tables, pictures and API page."""
