"""The first stages of a pilot: reach a thermal state with the right beads, and measure how stiff it is."""

from __future__ import annotations

from typing import NamedTuple

from .._errors import CayleyError
from ..checking._purpose import Purpose, purpose_of
from ..checking._recommend import takes_masses
from ..checking._rules import OH_STRETCH
from ..checking._vibration import Vibration
from ._bench import Bench
from ._budget import default_budget, require_enough
from ._candidate import automatic_beads, shared_vibrations
from ._probe import probe_vibration
from ._scope import AUTO, why_beads_stay
from ._session import require_few_beads
from ._settle import Settled, settle
from ._state import with_thermal_momenta

# The settling may take this share of the budget that is left, and at most this many steps.
_SETTLING_SHARE, _MOST_SETTLING_STEPS = 0.28, 400
# Ring polymers that were given other beads settle again for this many steps, or twice as many if they have grown.
_RESETTLING_STEPS = 40
# If the beads have grown by this factor, the system feels other forces than were measured, and is measured again.
_MEASURE_AGAIN_FROM = 2


class Measured(NamedTuple):
    """A thermal state and what is known of it. The tuples have one item for each system."""

    settled: Settled
    vibrations: tuple[Vibration, ...]
    purposes: tuple[Purpose, ...]


def settle_from_the_start(bench: Bench, step_fs: float) -> Settled:
    engine = bench.engine
    nbeads = bench.request.nbeads
    bench.budget.stage("Settling")
    state = with_thermal_momenta(engine.start, engine.systems, nbeads)
    base = bench.request.base(bench.systems, nbeads)
    return settle(engine, state, base, _MOST_SETTLING_STEPS, step_fs, bench.budget.after(_SETTLING_SHARE))


def measure(bench: Bench, settled: Settled) -> Measured:
    """Find the fastest vibration of each system, sampling masses that slow it, and what the run is for."""
    bench.budget.stage("Measuring")
    systems = bench.systems
    asked = bench.request.purpose
    found = []
    for index, settings in enumerate(systems):
        try_masses = takes_masses(settings, purpose_of(settings, systems, asked, OH_STRETCH))
        found.append(probe_vibration(bench.engine, settled.state, index, try_masses, settled.frequencies[index]))
    fastest = max(vibration.physical for vibration in found)
    purposes = tuple(purpose_of(settings, systems, asked, fastest) for settings in systems)
    return Measured(settled, tuple(shared_vibrations(systems, found)), purposes)


def with_enough_beads(bench: Bench, measured: Measured) -> Measured:
    """Under `--beads auto`, give all systems the beads that the most demanding one needs, and let them spread."""
    if bench.request.beads != AUTO:
        return measured
    if _automatic_beads(bench, measured)[0] >= _MEASURE_AGAIN_FROM * measured.settled.state.nbeads:
        measured = measure(bench, _settle_with_new_beads(bench, measured, 2 * _RESETTLING_STEPS))
    return measured._replace(settled=_settle_with_new_beads(bench, measured, _RESETTLING_STEPS))


def _automatic_beads(bench: Bench, measured: Measured) -> tuple[int, float | None]:
    """Return the count of beads, and the frequency of their `eco` springs in cm⁻¹ if all systems can have those."""
    wanted = list(map(automatic_beads, bench.systems, measured.vibrations, measured.purposes))
    eco = max(each.eco or 0 for each in wanted) if all(each.eco for each in wanted) else None
    return max(each.nbeads or 1 for each in wanted), eco


def _settle_with_new_beads(bench: Bench, measured: Measured, steps: int) -> Settled:
    count, eco = _automatic_beads(bench, measured)
    before = measured.settled
    budget = bench.budget
    require_few_beads(count)
    for settings in bench.systems:
        if reason := why_beads_stay(settings):
            raise CayleyError(f"it should have {count} beads, but {reason}. Change that, or leave out --beads.")
    base = bench.request.base(bench.systems, count, eco)
    if bench.request.budget is None:
        budget.raise_to(default_budget(bench.systems, base), f"With {count} beads")
    require_enough(budget.limit, budget.spent, bench.systems, base)
    budget.stage(f"Settling with {count} beads")
    state = with_thermal_momenta(before.state, bench.engine.systems, count)
    settled = settle(bench.engine, state, base, steps, before.step_fs)
    return settled._replace(is_steady=settled.is_steady or before.is_steady)
