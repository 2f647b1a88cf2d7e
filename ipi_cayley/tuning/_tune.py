"""`tune`: run the pilot on an input, and write the input that it has tried, with the state to start from."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._errors import CayleyError
from .._files import require_free
from ..checking._estimator_advice import estimator_advice
from ..inputs._document import Document
from ..inputs._editor import settings_after, write_edited
from ..inputs._edits import Edits
from ..inputs._forces import cheap_forcefields, with_cheap
from ..inputs._read import read_input
from ..inputs._sampling import without_sampling
from ..inputs._settings import InputFile, Settings
from ._bench import Bench, Request
from ._budget import Budget, cost_of_a_step, cost_with_all_beads, default_budget, require_enough
from ._candidate import firm_edits
from ._choice import Outcome
from ._costly_outputs import costly_output_notes
from ._endings import NoVerdict
from ._engine import Engine
from ._files import Files, checkpoint_text
from ._journal import Journal, discard, identity_of, state_of_work
from ._pilot import run_pilot
from ._questions import differences_needed, find_restraints, require_same_forces
from ._scope import AUTO, why_beads_stay, why_not_sampled, why_not_tuned
from ._session import Session, open_session
from ._trial import Trial
from ._trotter import as_trotter


@dataclass
class Tuned:
    """What `tune` has done. With `no_verdict` it has written nothing, and with `left_alone` a plain copy."""

    source: InputFile
    left_alone: str = ""  # why the input was not tuned
    no_verdict: str = ""  # why no trial was healthy
    budget: int = 0
    force_calls: int = 0
    trials: list[Trial] = field(default_factory=list)
    outcome: Outcome | None = None
    changes: list[str] = field(default_factory=list)
    written: InputFile | None = None
    companions: list[Path] = field(default_factory=list)  # the other files that the new input needs


def tune(original: InputFile, target: Path, request: Request, sockets_prefix: str | None, wait: float) -> Tuned:
    require_free(target, "--write")
    Document(original).require_suitable_name(target)
    if request.sampled_beads:  # the user may have asked for more, to keep more clients busy
        own = (force.sampled_beads for system in original.systems for force in system[0].forces)
        request = request._replace(sampled_beads=max(request.sampled_beads, *own, 0))
    source = without_sampling(original)
    source, changes = as_trotter(source) if request.beads == AUTO else (source, [])
    result = Tuned(original, _why_left_alone(source, request))
    if result.left_alone:
        result.changes = write_edited(original, target, [(system[0], None) for system in original.systems])
        result.written = read_input(target)
        return result
    files = Files(source, target)
    systems = [system[0] for system in source.systems]
    files.require_free()
    _require_editable(source, systems, request)
    base = request.base(systems, request.nbeads)
    identity = identity_of(source)
    result.budget = request.budget or default_budget(systems, base)
    try:
        require_enough(result.budget, 0, systems, base)
        _announce(source, base, result.budget, request, state_of_work(files.journal, identity))
        with open_session(source, "tune", sockets_prefix, True, wait) as session:
            bench = _set_up(source, session, Journal(session, files.journal, identity), request, result)
            outcome, starts = _run(bench, result)
    except NoVerdict as error:
        result.no_verdict = error.reason
        return result
    result.outcome, source = outcome, bench.engine.source
    result.changes = changes + _write(source, outcome.held.edits, files, starts, target)
    if original.systems[0][0].is_sampled and outcome.not_sampled:
        result.changes.insert(0, "removed: sampled_beads, and the inner steps that went with it")
    result.source, result.written = (
        with_cheap(each, cheap_forcefields(source)) for each in (original, read_input(target))
    )
    result.companions = [target.with_name(path.name) for path in files.starts.values()]
    discard(files.journal)
    return result


def _why_left_alone(source: InputFile, request: Request) -> str:
    """Return why the input cannot be tuned. Its systems share their counts of steps, so one is enough."""
    for system in source.systems:
        if reason := why_not_tuned(system, request.beads):
            return f"in system '{system[0].prefix}', {reason}" if system[0].prefix else reason
    return ""


def _require_editable(source: InputFile, systems: list[Settings], request: Request) -> None:
    """Refuse, before any force call, what could not be written in the end."""
    for settings in systems if request.beads else []:
        if reason := why_beads_stay(settings):
            raise CayleyError(f"cannot change the beads of {source.path}: {reason}. Change that, or leave out --beads.")
    if any(not cost_of_a_step([settings], [Edits()]) for settings in systems):
        raise CayleyError(f"cannot tune {source.path}: it has no force that moves its atoms.")
    if odd := [label for settings in systems for label in settings.labels or () if set(label) & set(",;")]:
        raise CayleyError(f"cannot tune {source.path}: a list of masses cannot hold the label {odd[0]}. Rename it.")
    settings_after(source, [firm_edits(each, Edits(), 2 * each.step_fs, 1.0) for each in systems])


def _announce(source: InputFile, base: list[Edits], budget: int, request: Request, of_the_journal: str) -> None:
    """Say, before the first force call, all that could make the user change the input or the command."""
    systems = [system[0] for system in source.systems]
    steps = budget // cost_with_all_beads(systems, base)
    lines = [f"The pilot takes at most {budget:,} force calls, as many as {steps} steps with all beads."]
    if request.beads == AUTO and request.budget is None:
        lines[0] += " That grows in proportion if more beads are needed; --budget sets a firm limit."
    lines[0] += of_the_journal
    if base[0].sampled_beads:
        lines += costly_output_notes(source, base)
    elif request.sampled_beads and (reason := why_not_sampled(systems, None)):
        lines.append(f"The input gets no sampled beads, because {reason}.")
    lines += estimator_advice(replace(systems[0], nbeads=request.nbeads or systems[0].nbeads))
    print("\n".join(lines), file=sys.stderr)


def _set_up(source: InputFile, session: Session, journal: Journal, request: Request, result: Tuned) -> Bench:
    """Return the bench for the input, in which any restraint is marked as cheap."""
    engine = Engine(source, session, journal)
    source = with_cheap(source, find_restraints(engine))
    session.count_for(source)
    budget = Budget(result.budget, journal)
    engine.go_on_with(source, budget.require)
    return Bench(engine, budget, request, result.trials)


def _run(bench: Bench, result: Tuned) -> tuple[Outcome, list[str]]:
    """Run the pilot, and note in `result` what it has spent. Also return the checkpoint that starts each system."""
    engine = bench.engine
    own = result.source.systems[0][0]
    try:
        with bench.budget.counting(engine.session):
            require_same_forces(engine)
            differences = [differences_needed(engine, index) for index in range(len(engine.systems))]
            for entry, step in dict.fromkeys(pair for own_pairs in differences for pair in own_pairs):
                bench.budget.say(
                    f"{entry} needs a fixed finite difference of {step:g} on these forces, and will get it."
                )
            outcome = run_pilot(bench, own.step_fs / (own.inner_steps if own.is_sampled else 1))
    finally:
        result.budget, result.force_calls = bench.budget.limit, engine.journal.all_calls
    settled = engine.load(outcome.held.edits, outcome.held.start).syslist
    edits = [replace(each, differences=pairs) for each, pairs in zip(outcome.held.edits, differences, strict=True)]
    outcome = outcome._replace(held=outcome.held._replace(edits=edits))
    parts = zip(engine.settings, engine.systems, settled, strict=True)
    return outcome, [checkpoint_text(own if settings.mode == "nve" else new) for settings, own, new in parts]


def _write(source: InputFile, final: list[Edits], files: Files, starts: list[str], target: Path) -> list[str]:
    """Write the new input and the files that it starts from, all or none. Return one line for each change."""
    plan = []
    for index, ((settings,), edits) in enumerate(zip(source.systems, final, strict=True)):
        if math.isclose(edits.step_fs or 0, settings.step_fs, rel_tol=1e-6):
            edits = replace(edits, step_fs=None)
        plan.append(
            (
                settings,
                replace(edits, start=files.name_in_input(files.starts[index]) if index in files.starts else None),
            )
        )
    return write_edited(source, target, plan, {path: starts[index] for index, path in files.starts.items()})
