"""All that differs between one coordinate and two."""
