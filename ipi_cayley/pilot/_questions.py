"""Ask the user's forces what the input does not show, each time with a few force calls on single structures."""

from __future__ import annotations

import numpy as np
from ipi.engine.forces import ForceComponent

from .._errors import CayleyError
from .._probe_mark import marked
from ..reference._layout import LONGEST_CUTOFF
from ..reference._neighbours import Periodic
from ..watch._evaluator import Evaluator
from ._engine import Engine
from ._journal import Record, digest
from ._state import State

# On a lattice the forces vanish for any potential, so the atoms are first moved at random by about this many bohr.
_SHAKE = 0.03
# Forces count as the same if they agree to this share. A force code that is converged repeats itself far better, and
# another model or basis set far worse.
_SAME_FORCES = 0.01
# To test the energy, the atom that moves most moves this far along its force, in bohr. If that test fails it is
# repeated with the longer move, in which a noisy energy matters less.
_MOVES = (0.01, 0.04)
# The change of the energy may differ from the work of the forces by this share.
_SAME_WORK = 0.1
# To test whether the forces depend on a lattice vector, it is lengthened by this many bohr.
_LENGTHENING = 0.1
# A cell with less volume than this for each atom, in bohr³, only stands in for the one that i-PI insists on.
_SMALLEST_VOLUME = 2.0
# A potential is taken for a restraint if it acts on at most this many atoms, and on at most half of all.
_MOST_RESTRAINED = 6


def _shaken(engine: Engine, index: int) -> np.ndarray:
    first_bead = engine.start.systems[index].beads[:1]
    return first_bead + _SHAKE * np.random.default_rng(0).normal(size=first_bead.shape)


def require_same_forces(engine: Engine) -> None:
    """Compare each force field with the journal, on one structure. The input does not show which client connects."""
    journal = engine.journal
    done: set[str] = set()
    for index, system in enumerate(engine.systems):
        acting = [each for each in (*system.fcomp, *system.ensemble.bcomp) if each.weight and each.mts_weights.any()]
        for name in sorted({each.ffield for each in acting} - done):
            done.add(name)
            forces, key = _forces_of(engine, index, name), digest(engine.start.key, "forces", name)
            earlier = journal.stored(key) or journal.store(key, {"forces": forces})
            if np.linalg.norm(forces - earlier["forces"]) > _SAME_FORCES * np.linalg.norm(forces):
                raise CayleyError(
                    f"the forces of '{name}' are not those of the pilot in {journal.folder}. Delete that folder to "
                    "start anew."
                )


def _forces_of(engine: Engine, index: int, forcefield: str) -> np.ndarray:
    """Return the forces (atoms, 3) that one force field gives near the start of a system."""
    structure, component = _shaken(engine, index), ForceComponent(forcefield, mts_weights=[1.0])
    evaluate = Evaluator([component], engine.session.forcefields, structure.shape[1], 1)
    return evaluate(engine.start.systems[index].cell, structure.reshape(1, -1)).forces.reshape(-1, 3)


def find_restraints(engine: Engine) -> set[str]:
    """Return the in-process potentials that act on a few atoms only, beside a force that acts on more."""
    found, session = set(), engine.session
    for index, (system, settings) in enumerate(zip(engine.systems, engine.settings, strict=True)):
        names = {force.forcefield for force in settings.costly_forces}
        few = min(_MOST_RESTRAINED, system.beads.natoms // 2)
        direct = [name for name in sorted(names) if hasattr(session.forcefields[name], "driver")]
        own = {name for name in direct if len(names) > 1 and _atoms_moved(engine, index, name) <= few}
        found |= own if own != names else set()
    return found


def _atoms_moved(engine: Engine, index: int, forcefield: str) -> int:
    """Return how many atoms of a system feel a force field."""

    def work() -> Record:
        return {"atoms": _forces_of(engine, index, forcefield).any(axis=1).sum()}

    return int(engine.journal.recall(digest(engine.start.key, index, forcefield), work)["atoms"])


def why_energy_is_wrong(engine: Engine) -> str:
    """Return a message if the energy of a system does not follow its forces, or else an empty string."""
    for index in range(len(engine.systems)):
        for move in _MOVES:
            if abs((ratio := _energy_over_work(engine, index, move)) - 1) <= _SAME_WORK:
                break
        else:
            change = f"changed by {ratio:.2g} times" if ratio else "did not change at all, in spite of"
            return (
                f"the energy does not follow the forces. As the atoms were moved, it {change} the work of the forces. "
                "A step is judged by the energy, so the forces must be the gradient of the energy. Check that the "
                "force code sends its energy, in the right units."
            )
    return ""


def _energy_over_work(engine: Engine, index: int, move: float) -> float:
    """Move the atoms along their forces, and return the fall of the energy over the work. Return 1 if that fails."""
    cell, middle = engine.start.systems[index].cell, _shaken(engine, index)
    if (there := engine.evaluate(cell, middle, index)) is None or not there.forces.any():
        return 1.0
    forces = there.forces.reshape(middle.shape)
    step = move * forces / np.linalg.norm(forces, axis=2).max()
    if (ends := engine.evaluate(cell, np.concatenate([middle - step, middle + step]), index)) is None:
        return 1.0
    work = (ends.forces.sum(axis=0) + 4 * there.forces[0]) @ step.ravel() / 3  # by Simpson's rule
    return float((ends.energies[0] - ends.energies[1]) / work)


def periodic_axes(engine: Engine, state: State, index: int) -> Periodic:
    """Say for each lattice vector whether the forces repeat along it. i-PI always has a cell, but a code may ignore it.

    Forces that change with the vector's length are periodic. So are those that stay the same when one atom moves by the
    whole vector, which finds a code that keeps a cell of its own. That second test may tear a molecule apart, so it is
    left out where the images are too far away to matter.
    """
    cell, structure = state.systems[index].cell, state.systems[index].beads[:1]
    if abs(np.linalg.det(cell)) < _SMALLEST_VOLUME * structure.shape[1]:
        return (False,) * 3
    original = engine.evaluate(cell, structure, index, wrap=False)

    def changes_forces(new_cell: np.ndarray, positions: np.ndarray) -> bool:
        found = engine.evaluate(marked(new_cell), positions, index, wrap=False)
        if original is None or found is None:
            return True
        return bool(np.abs(found.forces - original.forces).max() > _SAME_FORCES * original.forces.std())

    diameter = 2 * np.linalg.norm(structure - structure.mean(axis=1), axis=2).max()
    heights = 1 / np.linalg.norm(np.linalg.inv(cell), axis=1)
    periodic = []
    for axis, vector in enumerate(cell.T):
        longer, moved = cell.copy(), structure.copy()
        longer[:, axis] *= 1 + _LENGTHENING / np.linalg.norm(vector)
        moved[0, 0] += vector
        images_matter = bool(diameter + LONGEST_CUTOFF > heights[axis])
        periodic.append(changes_forces(longer, structure) or (images_matter and not changes_forces(cell, moved)))
    return tuple(periodic)
