"""How a record was made: what is found, and mended, before any fit."""
