"""Say for which kinds of run each estimator is finished. Every cell of the table is tested against a closed form.

An estimator holds for a run only if the table lists each of the run's features for it. So a new feature switches all
estimators off until somebody has tested them. tests/averages/test_closed_forms.py has a case for each cell.
"""

from __future__ import annotations

from ..host._conditions import Conditions, Feature

ISOTOPE_RATIO, HEAT_CAPACITY = "an isotope ratio", "the heat capacity"
COMPRESSIBILITY, REWEIGHTING = "the compressibility", "an average without the bias"

# These change how a run moves, and not the distribution that it samples.
_OF_THE_STEP = {
    Feature.OUR_STEP,
    Feature.SAMPLING_MASSES,
    Feature.COLD_MOMENTA,
    Feature.OUTER_FORCES,
    Feature.FIXED_CENTRE,
}
_OF_THE_CELL = {Feature.BAROSTAT, Feature.HELD_CELL, Feature.CONSTANT_STRESS}
# Under a bias, each estimator is given only with the bias taken out.
TESTED = {
    ISOTOPE_RATIO: _OF_THE_STEP | _OF_THE_CELL | {Feature.BIAS, Feature.FIXED_ATOMS},
    HEAT_CAPACITY: _OF_THE_STEP | {Feature.BIAS},
    COMPRESSIBILITY: _OF_THE_STEP | {Feature.BIAS, Feature.BAROSTAT},
    REWEIGHTING: _OF_THE_STEP | _OF_THE_CELL | {Feature.BIAS, Feature.FIXED_ATOMS},
}


def why_not_finished(estimator: str, conditions: Conditions) -> str:
    """Return a clause that says why an estimator is not known to hold for a run, or an empty string if it is."""
    if not conditions.is_known:
        return "the file does not say how its run was made. Name the input or the RESTART"
    for feature in Feature:
        if feature in conditions.features - TESTED[estimator]:
            return f"the run has {feature.value}, for which the formula is wrong or untested"
    return ""
