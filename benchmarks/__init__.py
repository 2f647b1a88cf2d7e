"""The scripts behind every figure of the manual. Run `python -m benchmarks` from the root of a clone for a list."""
