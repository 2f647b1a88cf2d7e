"""The stages of the pilot run behind `tune`: settle, measure, try, and back off until a trial is healthy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import CayleyError
from ..advice import _rules as rules
from ..advice._candidate import (
    automatic_beads,
    candidate,
    firm_edits,
    longest_step,
    may_take_outer_step,
    rounded_step,
    scaled_step,
    shared_vibrations,
)
from ..advice._contractible import why_not_contracted
from ..advice._purpose import STATICS, Purpose, purpose_of
from ..advice._recommend import statics_step, takes_masses
from ..advice._scope import AUTO, why_beads_stay
from ..advice._vibration import Vibration
from ..inputs._edits import Edits
from ._budget import DEFAULT_STEPS, Budget, NoVerdict, cost_of_a_step, require_enough
from ._contraction import Fitted, Fitter, with_contraction
from ._engine import STRETCH, Engine
from ._heat import MARGIN
from ._probe import MEASURING_STEPS, probe_vibration
from ._settle import Settled, settle
from ._state import State, with_thermal_momenta
from ._trial import FEWEST_TO_PASS, Trial, run_trial

# The settling may take this share of the steps that are left, and never more than this many steps.
_SETTLING_SHARE, _MOST_SETTLING_STEPS = 0.3, 2000
# Ring polymers that were given other beads settle again for this many steps.
_RESETTLING_STEPS = 40
# If the beads have grown by this factor, the system feels other forces than were measured, and is measured again.
_MEASURE_AGAIN_FROM = 2
# One trial may take this share of the steps that are left, so that another can follow, and at most this many steps.
_TRIAL_SHARE, _LONGEST_TRIAL = 0.5, 1000
# Heat at a step below this share of the first candidate's does not come from the step.
_SHORTEST_SHARE = 0.15
# If a trial passes only because its heat is so noisy, the step that is written is shorter by this factor.
_DOUBTFUL_SHARE = 0.9
# A run at constant energy starts from the end of this many thermostatted steps of its own length.
_LAUNCH_STEPS = 25
# By default, contraction may change each element's kinetic energy by this share.
DEFAULT_TOLERANCE = 0.005
# An outer step is worth its error if it is at least this many times the single step.
_LEAST_OUTER_GAIN = 1.5
# A contracted run that needs a step below this share of the uncontracted one has a fault in its reference.
_SHORTEST_CONTRACTED_SHARE = 0.75


class Request(NamedTuple):
    """What the user has asked of `tune`. None stands for the default."""

    purpose: str | None = None
    beads: int | str | None = None  # a count, or `AUTO`
    budget: int | None = None
    tolerance: float | None = DEFAULT_TOLERANCE  # of the contraction, as a share; None to leave it out


class Outcome(NamedTuple):
    """What a pilot has found. The lists of edits, vibrations and purposes have one item for each system."""

    edits: list[Edits]
    state: State  # from which the edited input should start
    vibrations: list[Vibration]
    purposes: list[Purpose]
    is_steady: bool  # whether the drifts had died down at the end of the settling
    fitted: Fitted | None  # the reference, if the edits contract
    not_contracted: str  # otherwise, a clause that says why they do not


class Pilot:
    """One pilot run. `trials` lists what it has tried, each under the name of its kind, also if it gives up."""

    def __init__(self, engine: Engine, budget: Budget, request: Request, scratch: Path) -> None:
        self.engine, self.budget, self._request, self._scratch = engine, budget, request, scratch
        self.trials: list[tuple[str, Trial]] = []
        self._systems = engine.settings
        count = request.beads if isinstance(request.beads, int) else None
        self._base = [Edits(nbeads=None if count == each.nbeads else count) for each in self._systems]

    def run(self) -> Outcome:
        settled = self._settle_and_measure()
        is_statics = all(purpose.name == STATICS for purpose in self._purposes) and not self._has_constant_energy()
        if is_statics:
            step_fs, trial = self._back_off("candidate", self.candidate, settled.state, self._longest_step())
            fitting_edits = self.candidate(step_fs)
        else:
            step_fs, limit_fs, trial = self._limit_of_dynamics(settled.state)
            fitting_edits = self._firm_candidate(limit_fs)
        thermal = trial.stretches[-1].state
        contracted, reason = self._contract(trial, fitting_edits, step_fs, must_try_exact=not is_statics)
        if contracted:
            edits, trial, fitted = contracted
            thermal = fitted.state
        elif is_statics:
            edits, fitted = fitting_edits, None
        else:
            step_fs, trial = self._back_off("candidate", self.candidate, thermal, step_fs)
            edits, fitted = self.candidate(step_fs), None
        state = self._launch(edits, thermal) if self._has_constant_energy() else trial.stretches[-1].state
        return Outcome(edits, state, self._vibrations, self._purposes, settled.is_steady, fitted, reason)

    def _has_constant_energy(self) -> bool:
        return any(each.mode == "nve" for each in self._systems)

    # Settling and measuring.

    def _settle_and_measure(self) -> Settled:
        count = self._request.beads if isinstance(self._request.beads, int) else None
        state = with_thermal_momenta(self.engine.start, self.engine.systems, count)
        self.budget.stage("Settling")
        spare = self.budget.steps_left(self._firm(1.0)) - MEASURING_STEPS
        settled = settle(self.engine, state, self._base, min(int(_SETTLING_SHARE * spare), _MOST_SETTLING_STEPS))
        self._measure(settled)
        while self._request.beads == AUTO:
            before = min(len(each.q) for each in settled.state.systems)
            settled = self._change_beads(settled)
            if len(settled.state.systems[0].q) < _MEASURE_AGAIN_FROM * before:
                break
            self._measure(settled)
        return settled

    def _measure(self, settled: Settled) -> None:
        self.budget.stage("Measuring")
        asked, found = self._request.purpose, []
        for index, settings in enumerate(self._systems):
            try_masses = takes_masses(settings, purpose_of(settings, self._systems, asked, rules.OH_STRETCH))
            found.append(probe_vibration(self.engine, settled.state, index, try_masses, settled.frequencies[index]))
        self._vibrations = shared_vibrations(self._systems, found)
        fastest = max(vibration.physical for vibration in found)
        self._purposes = [purpose_of(settings, self._systems, asked, fastest) for settings in self._systems]

    def _change_beads(self, settled: Settled) -> Settled:
        """Give all systems the beads that the most demanding one needs, and let the new ring polymers spread."""
        wanted = list(map(automatic_beads, self._systems, self._vibrations, self._purposes))
        count = max(each.nbeads or 1 for each in wanted)
        eco = max(each.eco or 0 for each in wanted) if all(each.eco for each in wanted) else None
        for settings in self._systems:
            if reason := why_beads_stay(settings, count):
                raise CayleyError(f"it should have {count} beads, but {reason}. Change that, or leave out --beads.")
        self._base = [Edits(nbeads=None if count == each.nbeads else count, eco=eco) for each in self._systems]
        per_step = cost_of_a_step(self._systems, self._firm(1.0))
        if self._request.budget is None:
            self.budget.raise_to(DEFAULT_STEPS * per_step, f"With {count} beads")
        require_enough(self.budget.limit, self.budget.spent, per_step)
        self.budget.stage(f"Settling {count} beads")
        has_grown = count >= _MEASURE_AGAIN_FROM * len(settled.state.systems[0].q)
        state = with_thermal_momenta(settled.state, self.engine.systems, count)
        steps = _RESETTLING_STEPS * (2 if has_grown else 1)
        again = settle(self.engine, state, self._base, steps, settled.step_fs)
        return again._replace(is_steady=again.is_steady or settled.is_steady)

    # The candidates. Each is given by the step of the first system, in fs.

    def candidate(self, step_fs: float) -> list[Edits]:
        """Return the edits that would be written for this step."""
        parts = zip(self._systems, self._vibrations, self._purposes, self._base, strict=True)
        return [candidate(*each, scaled_step(each[0], self._systems[0], step_fs)) for each in parts]

    def _firm(self, step_fs: float, edits: Sequence[Edits] = ()) -> list[Edits]:
        """Return these edits, or else only the new beads, as plain PIMD under PILE at this step."""
        tau_in_steps = rules.TAU / rules.STATICS_STEP
        steps = [scaled_step(each, self._systems[0], step_fs) for each in self._systems]
        parts = zip(self._systems, edits or self._base, steps, strict=True)
        return [firm_edits(settings, own, step, tau_in_steps * step) for settings, own, step in parts]

    def _firm_candidate(self, step_fs: float) -> list[Edits]:
        return self._firm(step_fs, self.candidate(step_fs))

    def _of_first(self, steps_fs: Sequence[float]) -> float:
        """Return the longest step of the first system at which no system exceeds its own of `steps_fs`."""
        return min(step * self._systems[0].dt / each.dt for step, each in zip(steps_fs, self._systems, strict=True))

    def _longest_step(self) -> float:
        return self._of_first(list(map(longest_step, self._systems, self._vibrations, self._purposes)))

    # The trials.

    def _limit_of_dynamics(self, state: State) -> tuple[float, float, Trial]:
        """Return the longest step that is safe for dynamics, a longer one that has held under PILE, and its trial.

        Little or no friction hides the heat of a step for longer than a trial lasts. So the limit is found under PILE,
        and dynamics keeps as far below it as it does in water.
        """
        share = rules.RPMD_STEP if self._has_constant_energy() else rules.WEAK_THERMOSTAT_STEP
        share /= rules.STATICS_STEP
        wanted_fs = self._longest_step()
        plain = [replace(each, closed_paths=None, open_paths=None) for each in self._systems]  # as if it were not CMD
        physical = [each._replace(moving=each.physical) for each in self._vibrations]
        statics_fs = self._of_first(list(map(statics_step, plain, physical)))
        # CMD's own step is far shorter than that of its centroids, which a trial at it would hardly move.
        first_fs = max(wanted_fs / share, statics_fs * rules.WEAK_THERMOSTAT_STEP / rules.STATICS_STEP)
        limit_fs, trial = self._back_off("thermostatted", self._firm_candidate, state, first_fs, FEWEST_TO_PASS)
        if limit_fs < rules.two_digits_down(first_fs):
            wanted_fs = min(wanted_fs, share * limit_fs)
        return wanted_fs, limit_fs, trial

    def _back_off(
        self,
        kind: str,
        edits_at: Callable[[float], list[Edits]],
        state: State,
        first_fs: float,
        reserve: int = 0,
        shortest_fs: float = 0.0,
    ) -> tuple[float, Trial]:
        """Try ever shorter steps from `first_fs` on, and return the first that is healthy with its trial.

        `reserve` steps of the budget are left for later. No step below `shortest_fs` is tried.
        """
        reserve += _LAUNCH_STEPS * self._has_constant_energy()
        wanted_fs = first_fs
        while True:
            step_fs = self._rounded(kind, wanted_fs)
            edits = stretched(edits_at(step_fs))
            left = self.budget.steps_left(edits) - reserve
            if left < FEWEST_TO_PASS:
                raise NoVerdict(
                    f"the budget of {self.budget.limit:,} force calls ran out before a trial was healthy. Run the same "
                    f"command with a larger --budget, such as {2 * self.budget.limit:,}, and it goes on from here."
                )
            self.budget.stage(f"Trying {edits[0].step_fs:.3g} fs")
            trial = run_trial(
                self.engine, edits, state, int(np.clip(_TRIAL_SHARE * left, FEWEST_TO_PASS, _LONGEST_TRIAL))
            )
            self.trials.append((kind, trial))
            if not trial.failure:
                is_doubtful = trial.heat is not None and trial.heat.is_over()
                return self._rounded(kind, _DOUBTFUL_SHARE * step_fs) if is_doubtful else step_fs, trial
            wanted_fs = step_fs * trial.back_off
            if wanted_fs < (shortest_fs or min(_SHORTEST_SHARE * first_fs, self._systems[0].step_fs)):
                raise NoVerdict(
                    f"even at {trial.step_fs:.2g} fs {trial.failure}, so the step is not the cause. Check that the "
                    "forces are the gradient of the energy, and that the force code is converged."
                )

    def _contract(
        self, trial: Trial, fitting_edits: list[Edits], step_fs: float, must_try_exact: bool
    ) -> tuple[tuple[list[Edits], Trial, Fitted] | None, str]:
        """Return contracted edits, with their trial and their reference, or else None and the reason.

        `trial` is a healthy one with all beads, and `fitting_edits` are a run that is known to hold. With
        `must_try_exact`, the budget is kept for one more trial with all beads.
        """
        if self._request.tolerance is None:
            return None, "--exact was given"
        if reason := why_not_contracted(self._systems, len(trial.stretches[0].state.systems[0].q)):
            return None, reason
        reserve = self.budget.cost_of(fitting_edits, FEWEST_TO_PASS + _LAUNCH_STEPS) * must_try_exact
        fitter = Fitter(self.engine, self.budget, self._request.tolerance, self._scratch, reserve)
        for fitted in fitter.references(trial.stretches[1:], partial(with_contraction, fitting_edits)):
            with self.budget.holding_back(reserve):
                if found := self._try_contracted(fitted, step_fs):
                    return (*found, fitted), ""
            fitter.reason = f"with {fitted.contraction.nbeads} beads no trial was healthy"
        return None, fitter.reason

    def _try_contracted(self, fitted: Fitted, step_fs: float) -> tuple[list[Edits], Trial] | None:
        def single(fs: float) -> list[Edits]:
            return with_contraction(self.candidate(fs), fitted.contraction)

        def outer(fs: float) -> list[Edits]:
            return [replace(each, nmts=(1, rules.INNER_STEPS)) for each in single(fs)]

        ways = [("contracted", single, step_fs, _SHORTEST_CONTRACTED_SHARE * self._rounded("contracted", step_fs))]
        if may_take_outer_step(self._systems[0], self._purposes[0]):
            ways.insert(0, ("outer", outer, rules.INNER_STEPS * step_fs, _LEAST_OUTER_GAIN * step_fs))
        for kind, edits_at, first_fs, shortest_fs in ways:
            if self._rounded(kind, first_fs) >= shortest_fs:
                with suppress(NoVerdict):
                    found_fs, trial = self._back_off(kind, edits_at, fitted.state, first_fs, shortest_fs=shortest_fs)
                    return edits_at(found_fs), trial
        return None

    def _rounded(self, kind: str, step_fs: float) -> float:
        if kind == "thermostatted":  # this step is never written
            return rules.two_digits_down(step_fs)
        return rounded_step(self._systems[0], self._purposes[0], step_fs)

    def _launch(self, edits: list[Edits], state: State) -> State:
        """Return a state whose momenta fit a run at constant energy with these edits."""
        self.budget.stage("Preparing the start")
        steps = [each.step_fs or 0.0 for each in edits]
        parts = zip(self._systems, edits, steps, strict=True)
        firm = [firm_edits(settings, own, step, STRETCH * step) for settings, own, step in parts]
        for _ in range(_LAUNCH_STEPS // STRETCH):
            stretch = self.engine.advance(firm, state)
            if stretch.failure:
                raise NoVerdict(f"at {steps[0]:.2g} fs {stretch.failure}, although a longer step had held.")
            state = stretch.state
        return state


def stretched(edits: Sequence[Edits]) -> list[Edits]:
    """Return the edits with a step that is longer by the margin. A few hundred steps cannot prove a million."""
    return [replace(each, step_fs=float(f"{MARGIN * (each.step_fs or 0):.6g}")) for each in edits]
