"""`tune`: run the pilot on an input, and write the input that it has tried, with the state to start from."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .._errors import CayleyError
from .._units import FEMTOSECOND
from ..advice._scope import AUTO, why_beads_stay, why_not_tuned
from ..inputs._contraction import remove_contraction
from ..inputs._document import Document, require_free
from ..inputs._editor import edit, write_edited
from ..inputs._edits import Edits
from ..inputs._read import read_input, reread
from ..inputs._settings import InputFile, Settings
from ..reference._file import reference_text
from ..watch._evaluator import Evaluator
from ._budget import DEFAULT_STEPS, Budget, NoVerdict, cost_of_a_step, require_enough
from ._engine import Engine
from ._files import Files, checkpoint_text, write_all
from ._journal import Journal, digest, discard
from ._pilot import Outcome, Pilot, Request
from ._session import open_session
from ._trial import Trial

# The forces of a pilot that is taken up again must agree with the earlier ones to this share. A force code that is
# converged repeats itself far better, and another model or basis set far worse.
_SAME_FORCES = 0.01


@dataclass
class Tuned:
    """What `tune` has done. With `no_verdict` it has written nothing, and with `left_alone` a plain copy."""

    source: InputFile
    left_alone: str = ""  # why the input was not tuned
    no_verdict: str = ""  # why no trial was healthy
    budget: int = 0
    force_calls: int = 0
    trials: list[tuple[str, Trial]] = field(default_factory=list)
    outcome: Outcome | None = None
    changes: list[str] = field(default_factory=list)
    written: InputFile | None = None
    companions: list[Path] = field(default_factory=list)  # the other files that the new input needs


def tune(source: InputFile, target: Path, request: Request, sockets_prefix: str | None, wait: float) -> Tuned:
    require_free(target)
    Document(source).require_suitable_name(target)
    original, (source, removed) = source, _uncontracted(source)
    result = Tuned(original, left_alone=_why_left_alone(source, request))
    if result.left_alone:
        result.changes = write_edited(original, target, [(system[0], None) for system in original.systems])
        result.written = read_input(target)
        return result
    files, systems = Files(source, target), [system[0] for system in source.systems]
    files.require_free()
    _require_editable(source, systems, request)
    count = request.beads if isinstance(request.beads, int) else None
    per_step = cost_of_a_step(systems, [Edits(nbeads=count)] * len(systems))
    result.budget = request.budget or DEFAULT_STEPS * per_step
    try:
        require_enough(result.budget, 0, per_step)
    except NoVerdict as error:
        result.no_verdict = str(error)
        return result
    _announce(result.budget, per_step, request, files)
    texts = _run_pilot(source, result, request, files, sockets_prefix, wait)
    if result.outcome:
        result.changes = removed + _write(source, result.outcome, files, texts, target)
        result.written, result.companions = read_input(target), [target.with_name(path.name) for path in texts]
        discard(files.journal)
    return result


def _uncontracted(source: InputFile) -> tuple[InputFile, list[str]]:
    """Return the input without a contraction that an earlier `tune` gave it, and the lines that say so."""
    if not any(settings.has_reference for system in source.systems for settings in system):
        return source, []
    if len(source.systems) > 1 or source.systems[0][0].is_template:
        raise CayleyError(f"cannot tune {source.path}: several systems share a fitted reference. Take it out by hand.")
    document = Document(source)
    changes = remove_contraction(document, source.systems[0][0])
    return reread(source, str(document)), changes


def _why_left_alone(source: InputFile, request: Request) -> str:
    """Return why the input cannot be tuned. Its systems share their counts of steps, so one is enough."""
    for system in source.systems:
        if reason := why_not_tuned(system, request.beads):
            return f"in system '{system[0].prefix}', {reason}" if system[0].prefix else reason
    return ""


def _require_editable(source: InputFile, systems: list[Settings], request: Request) -> None:
    """Refuse, before any force call, what could not be written in the end."""
    for settings in systems if request.beads else []:
        if reason := why_beads_stay(settings, request.beads if isinstance(request.beads, int) else None):
            raise CayleyError(f"cannot change the beads of {source.path}: {reason}. Change that, or leave out --beads.")
    if any(not cost_of_a_step([settings]) for settings in systems):
        raise CayleyError(f"cannot tune {source.path}: it has no force that moves its atoms.")
    edit(Document(source), [(each, Edits(step_fs=2 * each.dt / FEMTOSECOND, start="none")) for each in systems])


def _announce(budget: int, per_step: int, request: Request, files: Files) -> None:
    line = f"The pilot takes at most {budget:,} force calls, as many as {budget // per_step} steps with all beads."
    if request.beads == AUTO and request.budget is None:
        line += " That grows in proportion if more beads are needed; --budget sets a firm limit."
    if files.journal.is_dir():
        line += f" It goes on from what {files.journal.name} holds."
    print(line, file=sys.stderr, flush=True)


def _run_pilot(
    source: InputFile, result: Tuned, request: Request, files: Files, sockets_prefix: str | None, wait: float
) -> dict[Path, str]:
    """Run the pilot, and fill in `result`. Return the texts of the files that the new input needs."""
    with open_session(source, "tune", sockets_prefix, True, wait) as session, TemporaryDirectory() as scratch:
        engine = Engine(source, session, Journal(session, files.journal, source.text))
        pilot = Pilot(engine, Budget(result.budget, engine.settings, engine.journal), request, Path(scratch))
        session.on_calls = pilot.budget.bar.update
        try:
            _require_same_forces(engine, files.journal)
            result.outcome = pilot.run()
        except NoVerdict as error:
            result.no_verdict = str(error)
            return {}
        finally:
            pilot.budget.bar.close()
            result.budget, result.force_calls, result.trials = pilot.budget.limit, pilot.budget.spent, pilot.trials
        simulation = engine.load(result.outcome.edits, result.outcome.state)
        texts = {path: checkpoint_text(system) for path, system in zip(files.starts, simulation.syslist, strict=True)}
        if result.outcome.fitted:
            texts[files.reference] = reference_text(result.outcome.fitted.reference)
        return texts


def _require_same_forces(engine: Engine, folder: Path) -> None:
    """Evaluate one structure, and compare it with the journal. The input does not show which client has connected."""
    system, (q, _, cell) = engine.systems[0], engine.start.systems[0]
    # On a lattice the forces vanish for any potential, so the atoms are moved by a few hundredths of a bohr.
    moved = q[:1] + 0.03 * np.random.default_rng(0).normal(size=q[:1].shape)
    forces = Evaluator(system.fcomp, engine.session.forcefields, system.beads.natoms, 1)(cell, moved).forces
    key = digest(engine.start.key, "forces")
    earlier = engine.journal.stored(key) or engine.journal.store(key, {"forces": forces})
    if np.linalg.norm(forces - earlier["forces"]) > _SAME_FORCES * np.linalg.norm(forces):
        raise CayleyError(f"its forces are not those of the pilot in {folder}. Delete that folder to start anew.")


def _write(source: InputFile, outcome: Outcome, files: Files, texts: dict[Path, str], target: Path) -> list[str]:
    """Write the new input and the files that it needs, all or none. Return one line for each change."""
    plan = []
    for (settings,), edits, start in zip(source.systems, outcome.edits, files.starts, strict=True):
        if math.isclose(edits.step_fs or 0, settings.step_fs, rel_tol=1e-6):
            edits = replace(edits, step_fs=None)
        if edits.contraction:
            edits = replace(edits, contraction=replace(edits.contraction, file=files.name_in_input(files.reference)))
        plan.append((settings, replace(edits, start=files.name_in_input(start))))
    write_all(texts)
    try:
        return write_edited(source, target, plan)
    except BaseException:
        for path in texts:
            path.unlink()
        raise
