"""`tune`: run the pilot on an input, and write the input that it has tried, with the state to start from."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from .._errors import CayleyError
from .._units import FEMTOSECOND
from ..advice._contractible import why_not_contracted
from ..advice._scope import AUTO, why_beads_stay, why_not_tuned
from ..inputs._contraction import without_contraction
from ..inputs._document import Document, require_free
from ..inputs._editor import edit, write_edited
from ..inputs._edits import Edits
from ..inputs._forces import cheap_forcefields, with_cheap
from ..inputs._read import read_input
from ..inputs._settings import InputFile, Settings
from ..inputs._trotter import as_trotter
from ..reference._file import checksum_of, reference_text
from ._budget import Budget, cost_of_a_step, default_budget, why_too_small
from ._engine import Engine
from ._files import Files, checkpoint_text, write_all
from ._journal import Journal, discard, identity_of, state_of_work
from ._pilot import run_pilot
from ._progress import Bench, Progress, Request
from ._questions import find_restraints, require_same_forces
from ._session import open_session


@dataclass
class Tuned:
    """What `tune` has done. With `no_verdict` it has written nothing, and with `left_alone` a plain copy."""

    source: InputFile
    left_alone: str = ""  # why the input was not tuned
    no_verdict: str = ""  # why no trial was healthy
    budget: int = 0
    force_calls: int = 0
    progress: Progress | None = None  # at the end of the pilot, if there was one
    changes: list[str] = field(default_factory=list)
    written: InputFile | None = None
    companions: list[Path] = field(default_factory=list)  # the other files that the new input needs
    unbatched: list[str] = field(default_factory=list)  # the sockets whose batches the pilot did without


def tune(source: InputFile, target: Path, request: Request, sockets_prefix: str | None, wait: float) -> Tuned:
    require_free(target)
    Document(source).require_suitable_name(target)
    original, (source, removed) = source, without_contraction(source)
    source, replaced = as_trotter(source) if request.beads == AUTO else (source, [])
    result = Tuned(original, left_alone=_why_left_alone(source, request))
    if result.left_alone:
        result.changes = write_edited(original, target, [(system[0], None) for system in original.systems])
        result.written = read_input(target)
        return result
    files, systems = Files(source, target), [system[0] for system in source.systems]
    files.require_free()
    _require_editable(source, systems, request)
    per_step = cost_of_a_step(systems, [Edits(nbeads=request.nbeads)] * len(systems))
    default = _default_budget(systems, request)
    result.budget = request.budget or default
    result.no_verdict = why_too_small(result.budget, 0, per_step, default)
    if result.no_verdict:
        return result
    identity = identity_of(source)
    print(_announcement(result.budget, per_step, request) + state_of_work(files.journal, identity), file=sys.stderr)
    source, texts = _run_pilot(source, identity, result, request, files, sockets_prefix, wait)
    if result.progress and result.progress.final:
        result.changes = removed + replaced + _write(source, result.progress.final.edits, files, texts, target)
        result.written = with_cheap(read_input(target), cheap_forcefields(source))
        result.companions = [target.with_name(path.name) for path in texts]
        discard(files.journal)
    return result


def _default_budget(systems: list[Settings], request: Request) -> int:
    may_contract = request.tolerance is not None and not why_not_contracted(systems)
    return default_budget(systems, request.nbeads, may_contract)


def _why_left_alone(source: InputFile, request: Request) -> str:
    """Return why the input cannot be tuned. Its systems share their counts of steps, so one is enough."""
    for system in source.systems:
        if reason := why_not_tuned(system, request.beads):
            if request.tolerance is not None and (
                obstacles := why_not_contracted([each[0] for each in source.systems])
            ):
                reason += f". A contraction has further obstacles: {obstacles}"
            return f"in system '{system[0].prefix}', {reason}" if system[0].prefix else reason
    return ""


def _require_editable(source: InputFile, systems: list[Settings], request: Request) -> None:
    """Refuse, before any force call, what could not be written in the end."""
    for settings in systems if request.beads else []:
        if reason := why_beads_stay(settings, request.nbeads):
            raise CayleyError(f"cannot change the beads of {source.path}: {reason}. Change that, or leave out --beads.")
    if any(not cost_of_a_step([settings]) for settings in systems):
        raise CayleyError(f"cannot tune {source.path}: it has no force that moves its atoms.")
    edit(Document(source), [(each, Edits(step_fs=2 * each.dt / FEMTOSECOND, start="none")) for each in systems])


def _announcement(budget: int, per_step: int, request: Request) -> str:
    line = f"The pilot takes at most {budget:,} force calls, as many as {budget // per_step} steps with all beads."
    if request.beads == AUTO and request.budget is None:
        line += " That grows in proportion if more beads are needed; --budget sets a firm limit."
    return line


def _run_pilot(
    source: InputFile,
    identity: str,
    result: Tuned,
    request: Request,
    files: Files,
    sockets_prefix: str | None,
    wait: float,
) -> tuple[InputFile, dict[Path, str]]:
    """Run the pilot, and fill in `result`.

    Return the input with its restraints marked as cheap, and the texts of the files that the new input needs.
    """
    with open_session(source, "tune", sockets_prefix, True, wait) as session, TemporaryDirectory() as scratch:
        engine = Engine(source, session, Journal(session, files.journal, identity))
        with Budget(result.budget, engine.settings, engine.journal).counting(session) as budget:
            if restraints := find_restraints(engine):
                source, result.source = with_cheap(source, restraints), with_cheap(result.source, restraints)
                engine = Engine(source, session, engine.journal)
                session.count_for(source)
                budget.systems = engine.settings
                if request.budget is None:
                    budget.raise_to(_default_budget(engine.settings, request), "Since it can keep a restraint apart")
            require_same_forces(engine)
            progress = run_pilot(Bench(engine, budget, request, Path(scratch)))
        result.budget, result.force_calls = budget.limit, engine.journal.all_calls
        result.progress, result.no_verdict, result.unbatched = progress, progress.no_verdict, session.unbatched
        if progress.final is None:
            return source, {}
        simulation = engine.load(progress.final.edits, progress.state)
        texts = {path: checkpoint_text(system) for path, system in zip(files.starts, simulation.syslist, strict=True)}
        if progress.fitted:
            texts |= dict(zip(files.references, map(reference_text, progress.fitted.references), strict=True))
        return source, texts


def _write(source: InputFile, final: list[Edits], files: Files, texts: dict[Path, str], target: Path) -> list[str]:
    """Write the new input and the files that it needs, all or none. Return one line for each change."""
    plan = []
    for (settings,), edits, start, reference in zip(source.systems, final, files.starts, files.references, strict=True):
        if math.isclose(edits.step_fs or 0, settings.step_fs, rel_tol=1e-6):
            edits = replace(edits, step_fs=None)
        if edits.contraction:
            file, checksum = files.name_in_input(reference), checksum_of(texts[reference])
            edits = replace(edits, contraction=replace(edits.contraction, file=file, checksum=checksum))
        plan.append((settings, replace(edits, start=files.name_in_input(start))))
    write_all(texts)
    try:
        return write_edited(source, target, plan)
    except BaseException:
        for path in texts:
            path.unlink()
        raise
