"""What the log, `summary` and the tutorial tell the user."""
