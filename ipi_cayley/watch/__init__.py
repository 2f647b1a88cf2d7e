"""Watch a run that is under way: its health, the guard against explosions, and stopping in order. Private."""
