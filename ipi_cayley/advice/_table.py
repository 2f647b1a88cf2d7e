"""The one table of what we recommend. docs/time-step.md names the benchmark behind each entry.

The times hold for a fastest vibration of `OH_STRETCH`, and scale with the period of any other.
"""

from __future__ import annotations

import math

# One of each, in atomic units.
FEMTOSECOND, WAVENUMBER, KELVIN = 41.341373, 4.5563353e-06, 3.1668152e-06

OH_STRETCH = 3600.0
STATICS, DYNAMICS = "statics", "dynamics"

# The time step in fs, with `capped_bcocb`.
STEPS = {
    "statics": 1.4,  # under a local thermostat, at constant volume or pressure
    "sampling masses": 1.575,  # which is 2.8 fs once masses of 6 and 6 have slowed the stretch to 2025 cm⁻¹
    "multiple steps": 2.1,  # the outer one, of three inner steps
    "weak thermostat": 0.7,  # on the centroid; or `svr`, which does not hold the modes to one temperature
    "rpmd": 1.0,
    "spectra": 0.5,  # also for driven dynamics and a fixed centroid, which we have not run at more
}
INNER_STEPS = 3

# The centroid's τ in fs: what the benchmarks use, and from where on it counts as weak.
TAU, WEAK_TAU = 100.0, 250.0

# With the paper's map, modes resonate among each other from this angle. PILE with this λ removes the heat.
MODES_RESONATE, STRONG_FRICTION = math.pi / 2, 0.5

# Sampling masses are worth their nominal time if they slow the fastest vibration by this factor.
LEAST_GAIN = 1.3

# `eco` is fitted up to this many times the fastest vibration, rounded down to two digits: 4000 cm⁻¹ for water.
ECO_MARGIN = 4080 / OH_STRETCH
