"""Get into i-PI: load with it, add our options, and refuse what we cannot run. Private."""
