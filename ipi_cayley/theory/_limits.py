"""The limits that a running step, `check` and `tune` must agree on. Angles are in radians."""

from .._units import KELVIN

# A temperature above this belongs to a model in reduced units, of which we know no usual or absurd value.
REDUCED_UNITS_FROM = 1e5 * KELVIN

# The oscillation of a barostat's cell may turn by this angle in one step. It is unstable at 2.
CELL_TURN = 0.4

# PILE with at least this <pile_lambda> keeps the stiff and the soft modes at one temperature.
STRONG_FRICTION = 0.5
# That is needed once the fastest vibration turns by this angle in a step, as water's does at 0.8 fs.
LONG_TURN = 0.5
# At the longest step that we advise it turns by about this angle, as water's does at 1.4 fs.
LONGEST_TURN = 0.9

# The centroids' thermostat is firm if that vibration turns by this angle within its time constant: 110 fs for water.
FIRM_TAU = 70.0
# A thermostat is weak if its time constant is longer than a firm one by this factor.
WEAK_OVER_FIRM = 2.5
