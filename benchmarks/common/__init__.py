"""What the benchmarks share: their systems, their potentials, and how they run and print."""
