"""Good, rough or unusable: a grade for each answer."""
