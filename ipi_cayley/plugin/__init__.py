"""Getting into i-PI, watching over a run, and repairing faults of i-PI. Private."""
