"""The numbers that our advice rests on. docs/time-step.md names the benchmark behind each.

The times hold for a fastest vibration of `OH_STRETCH`, and scale with the period of any other.
"""

from __future__ import annotations

import math

from .._units import FEMTOSECOND, KELVIN, WAVENUMBER
from ..theory._limits import WEAK_OVER_FIRM

# The fastest vibration of water, in cm⁻¹. It is assumed where the user has neither given nor measured another.
OH_STRETCH = 3600.0

# The longest time steps with `capped_bcocb`, in fs.
STATICS_STEP = 1.4  # for static averages under a local thermostat, at constant volume or pressure
MASSES_STEP = 1.575  # the same with sampling masses; it is 2.8 fs once they have slowed the stretch to 2025 cm⁻¹
OUTER_STEP = 2.1  # the outer step of a multiple time step that has `INNER_STEPS` inner ones
WEAK_THERMOSTAT_STEP = 0.7  # under a weak thermostat on the centroid, or under `svr`
RPMD_STEP = 1.0  # at constant energy
SPECTRA_STEP = 0.5  # for spectra; also for driven dynamics and a fixed centroid, which we have not run at more
INNER_STEPS = 3
# With sampled beads a step may be this long. With sampling masses it may be the second number times that for statics,
# which is 9 fs in water.
SAMPLED_STEP, SAMPLED_OVER_STATICS = 3.3, 3.2
# With fewer beads than this, sampled beads would not even halve the force calls.
FEWEST_BEADS_TO_SAMPLE = 4
# To divide an interval, a step may exceed its rule by this factor, which is the noise of a measurement.
FRAME_SLACK = 1.07

# The time constant of the centroid's thermostat that the benchmarks use, in fs.
TAU = 100.0
# From this time constant on, that thermostat counts as weak.
WEAK_TAU = WEAK_OVER_FIRM * TAU

# From this time constant on, in fs, `pile_g` is taken for a sign of TRPMD. No static average needs so weak a one.
TRPMD_TAU = 999.0

# Above this temperature in K, or this pressure in GPa, collisions limit the step, and only a trial finds that limit.
HOTTEST, HIGHEST_PRESSURE = 400.0, 1.0
# Without chemical bonds the fastest motion is a collision. The step for statics is then this share of that for a bond
# of the same frequency, as `tune` finds in para-hydrogen.
COLLISION_SHARE = 0.65

# In water the cell's own oscillation has the frequency √(WATER_CELL_STIFFNESS / kT) / τ, which is 20/τ at 298 K.
WATER_CELL_STIFFNESS = 20**2 * 298 * KELVIN

# With the paper's map, modes resonate among each other from this angle, in radians for each step.
MODES_RESONATE = math.pi / 2

# Sampling masses are worth the loss of real time if they slow the fastest vibration by this factor.
LEAST_GAIN = 1.3
# The input's own sampling masses stay unless others slow the fastest vibration by this factor more.
CLEARLY_BETTER = 1.1

# A step needs no edit if it lies between these multiples of the recommended one. A measured frequency has its noise,
# and without a measurement the effect of sampling masses is only an estimate.
LEEWAY_MEASURED, LEEWAY_ESTIMATED, LEEWAY_EXACT = (0.93, 1.05), (0.7, 1.2), (0.999, 1.001)
# A step must exceed a limit by this factor to count as past it, so that rounding decides nothing.
ROUNDING = 1.01

# The bead counts that `check` names bring the kinetic energy within this share of the quantum limit.
BEAD_TOLERANCE = 0.01
# `eco` is fitted up to this many times the fastest vibration, rounded down to two digits: 4000 cm⁻¹ for water.
ECO_MARGIN = 4080 / OH_STRETCH

# `tune --beads auto` reaches this share of the quantum limit. Real bonds have overtones, which `eco` springs that are
# fitted just up to the fastest vibration miss by 0.5% in water. So it fits them up to this many times that vibration.
AUTO_BEAD_TOLERANCE, AUTO_ECO_MARGIN = 0.005, 1.6


def two_digits_down(value: float) -> float:
    """Round down to two significant digits. A value that is under 0.3% short of a round number counts as that."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(1.003 * value / unit) * unit:.2g}")


def two_digits_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit / 1.003) * unit:.2g}")


def half_period_fs(wavenumber: float) -> float:
    """Return half the period, in fs, of a vibration that is given in cm⁻¹."""
    return math.pi / (wavenumber * WAVENUMBER) / FEMTOSECOND
