"""The time step with all beads: its accuracy and its cost."""
