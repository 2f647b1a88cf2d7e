"""Find the runs behind the files that a user names, and the conditions that each has sampled."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ipi.engine import initializer
from ipi.utils.depend import dstrip

from .._errors import CayleyError
from .._files import open_text, require_readable, working_in
from ..inputs._parse import parse_whole
from ..inputs._read import read_input
from ..inputs._settings import InputFile, Settings
from ..step._parts import exchanged, motions_of
from ._table import MAX_BYTES, Table, not_repeated, read_table

# A column of temperatures belongs to replicas, and not to a ramp, if each value comes up this often on average.
_ROWS_OF_A_REPLICA = 10


class Conditions(NamedTuple):
    """What a run samples, in atomic units. Runs are pooled if these agree. A properties file alone shows few."""

    temperature: float | None = None
    names: tuple[str, ...] = ()  # of the atoms
    masses: tuple[float, ...] = ()
    nbeads: int = 0
    system: str = ""  # describes the forces, the bias, and the pressure or the volume


class Run(NamedTuple):
    """One properties file of one system, or its share of the files of replicas."""

    table: Table
    conditions: Conditions
    name: str  # the same for all files of the system
    stride: float = 0  # the steps from one row to the next, or 0 if they are not known
    settings: Settings | None = None


def runs_in(path: Path) -> list[Run]:
    """Return the runs of an input, of a checkpoint, or of a properties file."""
    require_readable(path, MAX_BYTES)
    with open_text(path) as stream:
        is_input = stream.read(65536).lstrip()[:1] in ("<", "{")
    return list(_runs_of_an_input(read_input(path, "summarise")) if is_input else _runs_of_a_file(read_table(path)))


def _runs_of_a_file(table: Table) -> Iterator[Run]:
    steps, temperatures = table.column("step"), table.column("ensemble_temperature", "temperature")
    run = Run(table, Conditions(), str(table.path), 0 if steps is None or len(steps) < 2 else np.median(np.diff(steps)))
    values = () if temperatures is None else np.unique(temperatures)
    if 0 < len(values) <= max(len(table.rows) / _ROWS_OF_A_REPLICA, 1):
        for value in values:
            yield run._replace(table=table.select(temperatures == value), conditions=Conditions(_rounded(value)))
    else:
        yield run


def _rounded(value: float) -> float:
    """Drop the digits that a change of units or a checkpoint may have changed."""
    return float(f"{value:.6g}")


def _runs_of_an_input(source: InputFile) -> Iterator[Run]:
    with working_in(source.folder), contextlib.redirect_stdout(io.StringIO()):
        try:
            parsed = parse_whole(source.text)
            systems = [tag.fetch() for name, tag in parsed.extra if name == "system"]
            for system in systems:
                _read_its_atoms(system)
        except OSError as error:
            raise CayleyError(
                f"{source.path} starts from {error.filename}, which cannot be read. Name its RESTART or its properties "
                "file instead."
            ) from None
        except (ValueError, EOFError) as error:
            raise CayleyError(f"i-PI cannot start {source.path}: {error}. Name its properties file instead.") from None
        outputs = parsed.output.fetch()
        exchanges = [each for each in motions_of(parsed.smotion.fetch()) if hasattr(each, "swapfile")]
    settings, prefix = [each[0] for each in source.systems], f"{outputs.prefix}." if outputs.prefix else ""
    conditions = [_conditions(parsed, *each) for each in zip(systems, settings, strict=True)]
    written = [each for each in outputs if hasattr(each, "outlist") and each.stride > 0]
    if not written:
        raise CayleyError(f"{source.path} writes no <properties>, so there is nothing to summarise.")
    for output in written:
        paths = [source.folder / (f"{each.prefix}_" * bool(each.prefix) + prefix + output.filename) for each in systems]
        if missing := [path for path in paths if not path.exists()]:
            raise CayleyError(
                f"{source.path} writes {missing[0]}, which is not there. Start the run, or name that file."
            )
        tables = list(map(read_table, paths))
        if exchanges and len(tables) > 1:
            tables = _by_ensemble(tables, output.stride, source.folder / (prefix + exchanges[0].swapfile))
            order = exchanges[0].repindex  # a checkpoint has each system in the ensemble that it has reached
            tables = [tables[index] for index in order] if len(order) else tables
        for index, own in enumerate(zip(tables, conditions, strict=True)):
            yield Run(*own, f"{source.path} {index}", output.stride, settings[index])


def _read_its_atoms(system: Any) -> None:
    """Give a system the atoms and the cell that it starts from.

    Older versions of i-PI would also load a checkpoint's force fields, and PLUMED would move the run's files aside.
    """

    def state_in(checkpoint: str) -> tuple[Any, ...]:
        with open_text(Path(checkpoint)) as stream:
            tag = next(tag for name, tag in parse_whole(stream.read()).extra if name == "system")
        return tag.beads.fetch(), tag.cell.fetch(), tag.motion.fetch()

    system.init.queue = [each for each in system.init.queue if each[0] not in ("velocities", "momenta")]
    with exchanged(initializer, {"init_chk": state_in}):
        system.init.init_stage1(system)


def _conditions(parsed: Any, system: Any, settings: Settings) -> Conditions:
    direct = {tag.name.value: tag for name, tag in parsed.extra if name == "ffdirect"}

    def described(force: Any) -> tuple[object, ...]:
        tag = direct.get(force.ffield)
        parameters = (
            {key: str(value) for key, value in tag.parameters.fetch().items() if key != "verbosity"} if tag else {}
        )
        return force.ffield, _rounded(force.weight), sorted(parameters.items())

    ensemble, temperatures = system.ensemble, settings.temperatures
    forces = [list(map(described, each)) for each in (system.fcomp, ensemble.bcomp)]
    load = settings.barostat.pressure if settings.barostat else float(system.cell.V)
    weights = [_rounded(each) for each in (*ensemble.bweights, *ensemble.hweights) if each != 1]
    temperature = _rounded(temperatures[0]) if temperatures and "t_ramp" not in settings.other_motions else None
    names, masses = tuple(map(str, dstrip(system.beads.names))), tuple(map(_rounded, dstrip(system.beads.m)))
    if "alchemy" in settings.other_motions:  # the atoms trade their masses
        names, masses = tuple(sorted(names)), tuple(sorted(masses))
    return Conditions(temperature, names, masses, settings.nbeads, repr([forces, weights, _rounded(load)]))


def _by_ensemble(tables: list[Table], stride: int, swaps: Path) -> list[Table]:
    """Sort the rows of replicas, which trade their ensembles, into one table for each ensemble."""
    count, length = len(tables), min(len(each.rows) for each in tables)
    if not swaps.exists():
        raise CayleyError(f"the replicas cannot be told apart without {swaps}, which lists their exchanges.")
    with open_text(swaps) as lines:
        whole = [line.split() for line in lines if line.endswith("\n") and len(line.split()) == count + 1]
    log = np.array([[-1, *range(count)], *whole], int)
    log, steps = log[not_repeated(log[:, 0])], tables[0].column("step")
    steps = stride * np.arange(length) if steps is None else steps[:length]
    ensembles = log[np.searchsorted(log[:, 0], steps) - 1, 1:]  # an exchange in step n shows in the row of n + 1
    rows = np.array([each.rows[:length] for each in tables])
    return [
        replace(table, rows=rows[own, np.arange(length)])
        for table, own in zip(tables, ensembles.argsort().T, strict=True)
    ]
