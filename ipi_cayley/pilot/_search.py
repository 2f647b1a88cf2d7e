"""Search for the longest step that holds: try a candidate, and back off until a trial is healthy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..advice import _rules as rules
from ..advice._candidate import firm_edits
from ..inputs._edits import Edits
from . import _plans as plans
from ._engine import SEGMENT_STEPS
from ._heat import MARGIN
from ._progress import Bench, Held, Progress
from ._state import State
from ._trial import FEWEST_TO_PASS, Trial, run_trial

# One trial may take this share of the steps that are left, so that another can follow, and at most this many steps.
_TRIAL_SHARE, LONGEST_TRIAL = 0.5, 1000
# Heat at a step below this share of the first candidate's does not come from the step.
_SHORTEST_SHARE = 0.15
# If a trial passes only because its heat is so noisy, the step that is written is shorter by this factor.
_DOUBTFUL_SHARE = 0.9
# A run at constant energy starts from the end of this many thermostatted steps of its own length.
LAUNCH_STEPS = 25


class Search(NamedTuple):
    """A series of ever shorter candidates."""

    kind: str  # the name under which its trials are reported
    edits_at: Callable[[Bench, Progress, float], list[Edits]]
    first_fs: float
    shortest_fs: float = 0.0  # no shorter step is tried; 0 to go on until the step cannot be the cause
    reserve: int = 0  # the force calls of the budget that are kept for later
    most_steps: int = LONGEST_TRIAL  # of one trial
    # It is told of the first failure at each step, and returns None unless it blames the reference. The step is then
    # tried once more with the new reference; if there is none, the search ends.
    mend: Callable[[Bench, Progress], Progress | None] | None = None


class Found(NamedTuple):
    progress: Progress  # with the trials added, and with the state at the end of the healthy one
    held: Held | None
    failure: str = ""  # without a step that has held: why not, and what to do; empty if `mend` has ended the search
    is_out_of_budget: bool = False


def search(bench: Bench, progress: Progress, plan: Search) -> Found:
    """Return the first candidate whose trial is healthy."""
    wanted_fs, mended_at_fs = plan.first_fs, 0.0
    shortest_fs = plan.shortest_fs or min(_SHORTEST_SHARE * plan.first_fs, bench.systems[0].step_fs)
    while True:
        step_fs = rounded(bench, progress, plan, wanted_fs)
        edits = _with_margin(plan.edits_at(bench, progress, step_fs))
        if (left := bench.budget.steps_left(edits, plan.reserve)) < FEWEST_TO_PASS:
            return Found(progress, None, _out_of_budget(bench.budget.limit), is_out_of_budget=True)
        bench.budget.stage(f"Trying {edits[0].step_fs:.3g} fs")
        most_steps = int(np.clip(_TRIAL_SHARE * left, FEWEST_TO_PASS, plan.most_steps))
        trial = run_trial(bench.engine, edits, progress.state, most_steps)
        progress = replace(progress, trials=(*progress.trials, (plan.kind, trial)))
        if not trial.failure:
            if trial.is_doubtful and plan.edits_at is plans.under_pile:  # the step that follows from it is rounded
                step_fs = float(f"{_DOUBTFUL_SHARE * step_fs:.3g}")
            elif trial.is_doubtful:
                step_fs = rounded(bench, progress, plan, _DOUBTFUL_SHARE * step_fs)
            held = Held(step_fs, plan.edits_at(bench, progress, step_fs), trial)
            return Found(replace(progress, state=trial.segments[-1].state), held)
        if plan.mend and step_fs != mended_at_fs and (mended := plan.mend(bench, progress)):
            progress, mended_at_fs = mended, step_fs
            if progress.fitted is None:
                return Found(progress, None)
            continue
        if bench.keeps_step and plan.edits_at is not plans.under_pile:
            return Found(progress, None, _step_must_stay(bench.systems[0].clock, trial))
        wanted_fs = step_fs * trial.back_off
        if wanted_fs < shortest_fs:
            return Found(progress, None, _not_the_step(trial.step_fs, trial.failure))


def rounded(bench: Bench, progress: Progress, plan: Search, step_fs: float) -> float:
    if plan.edits_at is plans.under_pile:  # this step is never written
        return rules.two_digits_down(step_fs)
    return plans.rounded_written_step(bench, progress, step_fs)


def _with_margin(edits: Sequence[Edits]) -> list[Edits]:
    """Return the edits with a step that is longer by the margin. A few hundred steps cannot prove a million."""
    return [replace(each, step_fs=float(f"{MARGIN * (each.step_fs or 0):.6g}")) for each in edits]


def _out_of_budget(limit: int) -> str:
    return (
        f"the budget of {limit:,} force calls ran out before a trial was healthy. Run the same command with a larger "
        f"--budget, such as {2 * limit:,}, and it goes on from here."
    )


def _step_must_stay(clock: str, trial: Trial) -> str:
    return (
        f"at {trial.step_fs:.2g} fs {trial.failure}, and the step cannot be cut, since {clock} counts the steps. "
        "Shorten <timestep> yourself, and lengthen those counts to match."
    )


def _not_the_step(step_fs: float, failure: str) -> str:
    return (
        f"even at {step_fs:.2g} fs {failure}, so the step is not the cause. Check that the forces are the gradient of "
        "the energy, and that the force code is converged."
    )


def explain_step(bench: Bench, progress: Progress) -> Progress:
    """Say why the final step is shorter than the first that our rules gave, if it is."""
    if progress.final is None:
        return progress
    first_fs = plans.rounded_written_step(bench, progress, plans.first_step(bench, progress))
    has_outer_step = progress.reference_steps > 1
    if not has_outer_step and progress.final.step_fs >= first_fs:
        return replace(progress, step_cut="")
    if progress.step_cut:
        return progress
    for kind, trial in reversed(progress.trials):
        is_longer = kind == "thermostatted" or trial.tested_fs > rules.ROUNDING * progress.final.step_fs
        is_relevant = has_outer_step or kind != "outer"
        if is_longer and is_relevant and (trial.failure or trial.is_doubtful):
            failure = trial.failure or "the heat was over the limit, though within its noise"
            return replace(progress, step_cut=f"in a trial at {trial.step_fs:.3g} fs {failure}")
    return progress


def launch(bench: Bench, progress: Progress, thermal: State) -> Progress:
    """Give a run at constant energy a start whose momenta fit its step. `thermal` comes from a thermostatted run."""
    if progress.final is None or not bench.has_constant_energy:
        return progress
    bench.budget.stage("Preparing the start")
    firm = []
    for settings, edits in zip(bench.systems, progress.final.edits, strict=True):
        step_fs = edits.step_fs or 0.0
        firm.append(firm_edits(settings, edits, step_fs, SEGMENT_STEPS * step_fs))
    last = bench.engine.run(firm, thermal, LAUNCH_STEPS)[-1]
    if last.failure:
        failure = f"at {progress.final.step_fs:.2g} fs {last.failure}, although a longer step had held."
        return replace(progress, final=None, no_verdict=failure)
    return replace(progress, state=last.state)
