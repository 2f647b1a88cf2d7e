"""The units that users read, each given in i-PI's atomic units."""

FEMTOSECOND, WAVENUMBER, KELVIN = 41.341373, 4.5563353e-06, 3.1668152e-06
