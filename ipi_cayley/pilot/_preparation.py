"""The first stages of a pilot: reach a thermal state with the right beads, and measure how stiff it is.

Where the input may be contracted, only the first few steps have all beads. A reference is fitted on those, and the
rest of the settling is contracted, with a new fit after each round.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._errors import CayleyError
from .._wording import counted
from ..advice._candidate import automatic_beads, shared_vibrations
from ..advice._contractible import FEWEST_FOR_PAIRS, contracted_counts, why_not_contracted
from ..advice._purpose import purpose_of
from ..advice._recommend import takes_masses
from ..advice._rules import OH_STRETCH
from ..advice._scope import AUTO, why_beads_stay
from ..inputs._edits import Edits
from ._budget import FEWEST_STEPS, default_budget, why_too_small
from ._costs import cost_with_all_beads
from ._fitting import learn, potential_of, refit, rule_out, settling_rung
from ._misses import ASTRAY, has_gone_astray, misses_on
from ._plans import base_edits
from ._probe import MEASURING_STEPS, probe_vibration
from ._progress import Bench, Progress
from ._questions import periodic_axes, why_energy_is_wrong
from ._samples import free_samples, samples_before, take_samples
from ._settle import Settled, settle
from ._state import with_thermal_momenta

# With all beads, the settling may take this share of the steps that are left, and never more than this many steps.
_SETTLING_SHARE, _MOST_SETTLING_STEPS = 0.3, 2000
# The first reference is fitted on this many steps with all beads.
_FIRST_STEPS = 25
# The most steps of each contracted round. The last is left out if the system is steady before it.
_ROUNDS = (30, 60, 120, 160)
# Each round adds this many samples to the fit.
_SAMPLES_IN_A_ROUND = 3
# Ring polymers that were given other beads settle again for this many steps, or twice as many if they have grown.
_RESETTLING_STEPS = 40
# If the beads have grown by this factor, the system feels other forces than were measured, and is measured again.
_MEASURE_AGAIN_FROM = 2
# Contraction is tried only if the budget pays for the first number of steps with all beads and the second with the
# fewest contracted ones. That is its shortest course, and one trial with all beads in case it fails.
_LEAST_FOR_CONTRACTION = (330, 800)


def start(bench: Bench) -> Progress:
    """Return the progress of a pilot that has done nothing yet."""
    count = bench.request.nbeads
    base = tuple(Edits(nbeads=None if count == each.nbeads else count) for each in bench.systems)
    state = with_thermal_momenta(bench.engine.start, bench.engine.systems, count)
    if bench.request.tolerance is None:
        return Progress(state, base, not_contracted="--exact was given")
    reason = why_not_contracted(bench.systems)
    if reason and bench.request.beads != AUTO and not contracted_counts(state.nbeads):
        reason += f", and {_too_few(state.nbeads)}"
    return Progress(state, base, not_contracted=reason)


def _too_few(nbeads: int) -> str:
    return f"with {counted(nbeads, 'bead')} it would save too little"


def check_energy(bench: Bench, progress: Progress) -> Progress:
    """Give up at once if the energy does not follow the forces, since every trial would fail."""
    return replace(progress, no_verdict=why_energy_is_wrong(bench.engine))


def why_all_beads(bench: Bench, progress: Progress) -> str:
    """Return a clause that says why the pilot cannot begin to contract with its present beads, or an empty string."""
    nbeads, budget = progress.state.nbeads, bench.budget
    if progress.not_contracted:
        return progress.not_contracted
    if not contracted_counts(nbeads):
        return _too_few(nbeads)
    whole_steps, contracted_steps = _LEAST_FOR_CONTRACTION
    needed = cost_with_all_beads(bench, progress) * (whole_steps + contracted_steps * FEWEST_FOR_PAIRS / nbeads)
    if progress.fitted is None and budget.left < needed:
        enough = budget.spent + default_budget(bench.systems, nbeads, may_contract=True)
        return f"the budget leaves no room for the twin test; --budget {enough:,} would"
    return ""


def settle_down(bench: Bench, progress: Progress) -> Progress:
    """Bring the systems from the input's start to a thermal state."""
    if not why_all_beads(bench, progress):
        progress = _settle_contracted(bench, _fit_first(bench, progress), _ROUNDS)
        if progress.fitted:
            return progress
    spare = bench.budget.left // cost_with_all_beads(bench, progress) - MEASURING_STEPS
    return _settle_whole(bench, progress, min(int(_SETTLING_SHARE * spare), _MOST_SETTLING_STEPS))


def _settled(progress: Progress, found: Settled) -> Progress:
    return replace(
        progress,
        state=found.state,
        settling_fs=found.step_fs,
        frequencies=tuple(found.frequencies),
        is_steady=found.is_steady or progress.is_steady,
    )


def _settle_whole(bench: Bench, progress: Progress, steps: int) -> Progress:
    bench.budget.stage("Settling")
    found = settle(bench.engine, progress.state, progress.base, steps, progress.settling_fs)
    return replace(_settled(progress, found), fitted=None)


def _fit_first(bench: Bench, progress: Progress) -> Progress:
    """Take a few steps with all beads, and fit a reference on them alone."""
    bench.budget.stage("Settling")
    found = settle(bench.engine, progress.state, progress.base, _FIRST_STEPS, progress.settling_fs)
    progress = replace(_settled(progress, found), samples=free_samples(found.segments), lessons=(), failures=0)
    periodic = progress.periodic or tuple(
        periodic_axes(bench.engine, found.state, i) for i in range(len(bench.systems))
    )
    progress = replace(progress, periodic=periodic, before_contraction=progress.before_contraction or found.state)
    return refit(bench, progress, settling_rung(bench.engine, progress))


def _settle_contracted(bench: Bench, progress: Progress, rounds: Sequence[int]) -> Progress:
    """Settle in rounds, and fit again after each. A round in which the reference fails is learnt from, and repeated."""
    engine, done = bench.engine, 0
    while progress.fitted and done < len(rounds) and not (done and progress.is_steady):
        if bench.budget.left < FEWEST_STEPS * cost_with_all_beads(bench, progress):
            more = 2 * bench.budget.limit
            return rule_out(progress, f"the budget ran out as the reference was fitted; --budget {more:,} may do")
        bench.budget.stage("Settling, contracted")
        found = settle(engine, progress.state, base_edits(progress), rounds[done], progress.settling_fs)
        if (last := found.segments[-1]).failure:
            progress = learn(bench, progress, samples_before(engine, progress, last), last.failure)
            continue
        samples = take_samples(engine, found.segments, _SAMPLES_IN_A_ROUND)
        if has_gone_astray(engine, progress, misses_on(engine, progress, samples)):
            progress = learn(bench, progress, samples, ASTRAY)
            continue
        progress = replace(_settled(progress, found), samples=progress.samples + samples)
        progress, done = refit(bench, progress, settling_rung(engine, progress)), done + 1
    return progress


def measure(bench: Bench, progress: Progress) -> Progress:
    """Find the fastest vibration of each system, sampling masses that slow it, and what the run is for."""
    bench.budget.stage("Measuring")
    engine, systems, asked, found = bench.engine, bench.systems, bench.request.purpose, []
    for index, settings in enumerate(systems):
        reference = potential_of(engine, progress.fitted, index) if progress.fitted else None
        try_masses = takes_masses(settings, purpose_of(settings, systems, asked, OH_STRETCH))
        found.append(probe_vibration(engine, progress.state, index, try_masses, progress.frequencies[index], reference))
    fastest = max(vibration.physical for vibration in found)
    purposes = tuple(purpose_of(settings, systems, asked, fastest) for settings in systems)
    return replace(progress, vibrations=tuple(shared_vibrations(systems, found)), purposes=purposes)


def choose_beads(bench: Bench, progress: Progress) -> Progress:
    """Under `--beads auto`, give all systems the beads that the most demanding one needs, and let them spread."""
    if bench.request.beads != AUTO:
        return progress
    before = progress.state.nbeads
    progress = _with_enough_beads(bench, progress)
    if progress.no_verdict:
        return progress
    if progress.state.nbeads < _MEASURE_AGAIN_FROM * before:
        return _settle_again(bench, progress, (_RESETTLING_STEPS,))
    progress = _settle_again(bench, replace(progress, fitted=None, is_steady=False), (_RESETTLING_STEPS,) * 2)
    return choose_beads(bench, measure(bench, progress))


def _with_enough_beads(bench: Bench, progress: Progress) -> Progress:
    systems, budget = bench.systems, bench.budget
    wanted = list(map(automatic_beads, systems, progress.vibrations, progress.purposes))
    count = max(each.nbeads or 1 for each in wanted)
    eco = max(each.eco or 0 for each in wanted) if all(each.eco for each in wanted) else None
    for settings in systems:
        if reason := why_beads_stay(settings, count):
            raise CayleyError(f"it should have {count} beads, but {reason}. Change that, or leave out --beads.")
    base = tuple(Edits(nbeads=None if count == each.nbeads else count, eco=eco) for each in systems)
    progress = replace(progress, base=base, state=with_thermal_momenta(progress.state, bench.engine.systems, count))
    default = default_budget(systems, count, may_contract=not progress.not_contracted)
    if bench.request.budget is None:
        budget.raise_to(default, f"With {count} beads")
    per_step = cost_with_all_beads(bench, progress)
    return replace(progress, no_verdict=why_too_small(budget.limit, budget.spent, per_step, default))


def _settle_again(bench: Bench, progress: Progress, rounds: Sequence[int]) -> Progress:
    if not why_all_beads(bench, progress):
        progress = _settle_contracted(bench, progress if progress.fitted else _fit_first(bench, progress), rounds)
        if progress.fitted:
            return progress
    return _settle_whole(bench, progress, sum(rounds))
