"""The maps and their harmonic analysis, in plain NumPy. Private."""
