"""`twins`: measure the error of a contraction as it stands, from the state that a checkpoint holds."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import NamedTuple

from .._errors import CayleyError
from ..advice._scope import why_no_twins
from ..inputs._contraction import without_contraction
from ..inputs._edits import Contraction, Edits
from ..inputs._settings import InputFile
from ..reference._file import read_reference, reference_text
from ._budget import Budget, cost_of_a_step
from ._cell_response import cell_responses, longest_probe
from ._differences import Comparison
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._estimators import cost_of_estimators
from ._journal import Journal, digest, discard, identity_of, state_of_work
from ._progress import Rung
from ._questions import require_same_forces
from ._session import open_session
from ._settle import firm_run, probe_cells, step_for
from ._slow_density import slow_density_percent
from ._state import with_thermal_momenta
from ._twins import (
    COMPARED_STEPS,
    FEWEST_PAIRS,
    PAIR_STEPS,
    AllBeads,
    lengthen,
    run_twins,
    steps_for,
)

DEFAULT_PAIRS = 6
# Starting the runs and probing the cell cost at most as much as this many steps with all beads.
_SPARE_STEPS = 10
_BLOWN_UP = "in a contracted twin {}. Tune this checkpoint, which fits a new reference."


class TwinTest(NamedTuple):
    nbeads: int
    rung: Rung
    has_outer_step: bool  # whether the twins had that of the input, which they do for statics
    comparison: Comparison
    force_calls: int
    budget_to_decide: int  # 0 if longer twins would not change the verdict


def journal_of(source: InputFile) -> Path:
    """Return the folder in which a twin test keeps its work until it ends."""
    return source.path.resolve().with_name(f"{source.path.name}.twins")


def twin_test(
    source: InputFile, budget: int | None, tolerance: float | None, sockets_prefix: str | None, wait: float
) -> TwinTest:
    """Run as many twins as the budget pays for. Without a `tolerance`, that of the reference is taken."""
    if reason := why_no_twins(source.systems):
        raise CayleyError(f"cannot run twins of {source.path}: {reason}.")
    settings, (whole, _) = source.systems[0][0], without_contraction(source)
    count, whole_systems = settings.costly_forces[0].nbeads, [system[0] for system in whole.systems]
    fitted = [next(force for force in own.forces if force.is_reference) for (own,) in source.systems]
    paths = [(source.folder / str(force.reference_file)).resolve() for force in fitted]
    references = [read_reference(path, force.reference_checksum) for path, force in zip(paths, fitted, strict=True)]
    contractions = [
        Contraction(count, digest(reference_text(reference)), str(path))
        for reference, path in zip(references, paths, strict=True)
    ]

    def cost_of(pairs: int) -> int:
        has_barostat = any(each.barostat for each in whole_systems)
        for_the_cell = longest_probe() + steps_for(pairs) // SEGMENT_STEPS if has_barostat else 0
        contracted_steps = pairs * (PAIR_STEPS + 1) + SEGMENT_STEPS + for_the_cell
        contracted = contracted_steps * cost_of_a_step(
            whole_systems, [Edits(contraction=each) for each in contractions]
        )
        estimators = pairs * cost_of_estimators(whole_systems, settings.nbeads)
        return contracted + estimators + (steps_for(pairs) + _SPARE_STEPS) * cost_of_a_step(whole_systems)

    pairs = DEFAULT_PAIRS if budget is None else (budget - cost_of(0)) // (cost_of(1) - cost_of(0))
    if pairs < FEWEST_PAIRS:
        raise CayleyError(f"twins need at least {cost_of(FEWEST_PAIRS):,} force calls. Give --budget that many.")
    identity = identity_of(source)
    earlier_work = state_of_work(journal_of(source), identity)
    print(f"The twin test takes at most {cost_of(pairs):,} force calls.{earlier_work}", file=sys.stderr)
    with open_session(whole, "run twins of", sockets_prefix, True, wait) as session:
        journal = Journal(session, journal_of(source), identity)
        engine = Engine(whole, session, journal)
        with Budget(cost_of(pairs), engine.settings, journal).counting(session) as progress:
            progress.stage("Twins")
            require_same_forces(engine)
            inner_fs = settings.step_fs / settings.inner_steps
            run = _all_beads(engine, contractions, inner_fs, pairs, settings.has_own_inner_steps)
            tolerance = tolerance or references[0].tolerance
            drift = slow_density_percent(engine, run, references, count)
            twins = run_twins(
                engine,
                run,
                contractions,
                tolerance,
                drift,
                to_the_end=True,
                has_outer_step=settings.has_own_inner_steps,
            )
            if (comparison := twins.comparison) is None:
                raise CayleyError(_BLOWN_UP.format(twins.failure))
    discard(journal_of(source))
    is_final = comparison.passes or comparison.fails() or comparison.may_drift
    enough = cost_of(2 * max(pairs, -(-comparison.steps_to_decide() // COMPARED_STEPS)))
    rung = Rung(count, references[0].form.has_triplets)
    budget_to_decide = 0 if is_final else enough
    return TwinTest(
        settings.nbeads, rung, settings.has_own_inner_steps, comparison, journal.all_calls, budget_to_decide
    )


def _all_beads(
    engine: Engine, contractions: list[Contraction], step_fs: float, pairs: int, keeps_step: bool
) -> AllBeads:
    state = with_thermal_momenta(engine.start, engine.systems)
    cells = probe_cells(engine, state)
    # A run for dynamics has a short step, at which twins would not settle in time. Its forces show a longer one.
    first = engine.advance(firm_run(engine, [Edits(contraction=each) for each in contractions], step_fs, cells), state)
    if not (first.failure or keeps_step):
        step_fs = max(step_fs, step_for(engine, first.frequency))
    run, failure = lengthen(
        engine, AllBeads(firm_run(engine, [Edits()] * len(contractions), step_fs, cells), state), pairs
    )
    if failure:
        raise CayleyError(
            f"with all beads {failure}. The state or the step does not suit the true forces: tune it again."
        )
    responses = cell_responses(engine, run, contractions)
    if isinstance(responses, Segment):
        raise CayleyError(_BLOWN_UP.format(responses.failure))
    return run._replace(responses=responses)
