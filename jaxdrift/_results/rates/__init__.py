"""Wells, passages, relaxations and states."""
