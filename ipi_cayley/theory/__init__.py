"""The mathematics, as NumPy functions of numbers. Nothing here knows i-PI. Private."""
