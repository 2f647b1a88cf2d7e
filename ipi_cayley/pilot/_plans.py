"""The edits that a pilot tries, for all systems at once. Each candidate is given by the first system's step, in fs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..advice import _rules as rules
from ..advice._candidate import candidate, firm_edits, longest_step, rounded_step, scaled_step
from ..advice._recommend import statics_step
from ..inputs._edits import Edits, with_contractions
from ..theory._splitting import PAIRED_STEPS
from ._progress import Bench, Progress


def base_edits(progress: Progress) -> list[Edits]:
    """Return the edits that every run has now: the beads, and the contraction if there is a reference."""
    if progress.fitted is None:
        return list(progress.base)
    return with_contractions(progress.base, progress.fitted.contractions)


def rounded_written_step(bench: Bench, progress: Progress, step_fs: float) -> float:
    return rounded_step(bench.systems[0], progress.purposes[0], step_fs)


def written(bench: Bench, progress: Progress, step_fs: float) -> list[Edits]:
    """Return the edits that would be written for this step."""
    parts = zip(bench.systems, progress.vibrations, progress.purposes, base_edits(progress), strict=True)
    return [candidate(*each, scaled_step(each[0], bench.systems[0], step_fs)) for each in parts]


def with_outer_step(bench: Bench, progress: Progress, step_fs: float) -> list[Edits]:
    """Return those edits with the contracted forces in an outer step of this length."""
    return [replace(each, nmts=(1, rules.INNER_STEPS)) for each in written(bench, progress, step_fs)]


def with_paired_steps(bench: Bench, progress: Progress, step_fs: float) -> list[Edits]:
    """Return those edits with the contracted forces in an outer step of this length, which holds two inner ones."""
    return [replace(each, nmts=PAIRED_STEPS) for each in written(bench, progress, step_fs)]


def under_pile(bench: Bench, progress: Progress, step_fs: float) -> list[Edits]:
    """Return those edits as plain PIMD under PILE."""
    found, tau_in_steps = [], rules.TAU / rules.STATICS_STEP
    for settings, edits in zip(bench.systems, written(bench, progress, step_fs), strict=True):
        own_fs = scaled_step(settings, bench.systems[0], step_fs)
        found.append(firm_edits(settings, edits, own_fs, tau_in_steps * own_fs))
    return found


def is_tried_as_written(bench: Bench, progress: Progress) -> bool:
    """Say whether the input's own run has so firm a thermostat that a short trial shows the heat of its step."""
    return progress.is_statics and not bench.has_constant_energy and not bench.keeps_step


def first_step(bench: Bench, progress: Progress) -> float:
    """Return the longest step that our rules allow the written input."""
    return _of_first(bench, list(map(longest_step, bench.systems, progress.vibrations, progress.purposes)))


def first_firm_step(bench: Bench, progress: Progress) -> float:
    """Return the step that must hold under PILE if the written input is to have `first_step`.

    Little or no friction hides the heat of a step for longer than a trial lasts. So the limit is found under PILE, and
    dynamics keeps as far below it as it does in water.
    """
    if is_tried_as_written(bench, progress):
        return first_step(bench, progress)
    plain = [replace(each, closed_paths=None, open_paths=None) for each in bench.systems]  # as if it were not CMD
    physical = [each._replace(moving=each.physical) for each in progress.vibrations]
    statics_fs = _of_first(bench, list(map(statics_step, plain, physical)))
    # CMD's own step is far shorter than that of its centroids, which a trial at it would hardly move.
    shortest_fs = statics_fs * rules.WEAK_THERMOSTAT_STEP / rules.STATICS_STEP
    return max(first_step(bench, progress) / _share_of_the_limit(bench), shortest_fs)


def step_below_the_limit(bench: Bench, progress: Progress) -> float:
    """Return the step to try for the written input, once a step has held under PILE."""
    assert progress.firm is not None
    wanted_fs, limit_fs = first_step(bench, progress), progress.firm.step_fs
    if bench.keeps_step:
        return wanted_fs
    if is_tried_as_written(bench, progress):
        return progress.firm.trial.tested_fs
    if limit_fs < rules.two_digits_down(first_firm_step(bench, progress)):
        return min(wanted_fs, _share_of_the_limit(bench) * limit_fs)
    return wanted_fs


def _share_of_the_limit(bench: Bench) -> float:
    return (rules.RPMD_STEP if bench.has_constant_energy else rules.WEAK_THERMOSTAT_STEP) / rules.STATICS_STEP


def _of_first(bench: Bench, steps_fs: Sequence[float]) -> float:
    """Return the longest step of the first system at which no system exceeds its own of `steps_fs`."""
    systems = bench.systems
    return min(step * systems[0].dt / each.dt for step, each in zip(steps_fs, systems, strict=True))
