"""Ask the user's forces what the input does not show, each time with a few force calls on single structures."""

from __future__ import annotations

import numpy as np
from ipi.engine.forces import ForceComponent
from ipi.utils.units import Constants

from ..checking._estimator_advice import difference_of, least_difference, round_difference
from ._endings import NoVerdict, StaleJournal
from ._engine import Engine
from ._evaluator import evaluate
from ._journal import digest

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
# A potential is taken for a restraint if it acts on at most this many atoms, and on at most half of all.
_MOST_RESTRAINED = 6
# The noise of the energy is read from so many structures on a line, along which each coordinate moves by about the
# second number of bohr either way. A polynomial whose degree is the third number is taken off.
_NOISE_POINTS, _NOISE_LINE, _NOISE_DEGREE = 10, 0.004, 4


def _shaken(engine: Engine, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of a system, and one structure near its start."""
    start = engine.start.systems[index]
    return start.cell, start.q[:1] + _SHAKE * np.random.default_rng(0).normal(size=start.q[:1].shape)


def _alone(forcefield: str) -> list[ForceComponent]:
    return [ForceComponent(forcefield, mts_weights=[1.0])]


def require_same_forces(engine: Engine) -> None:
    """Compare each force field with the journal, on one structure. The input does not show which client connects."""
    journal = engine.journal
    done = set[str]()
    for index, system in enumerate(engine.systems):
        acting = [each for each in (*system.fcomp, *system.ensemble.bcomp) if each.weight and each.mts_weights.any()]
        for name in sorted({each.ffield for each in acting} - done):
            done.add(name)
            forces = evaluate(_alone(name), engine.session.forcefields, *_shaken(engine, index)).forces
            key = digest(engine.start.key, "forces", name)
            earlier = journal.stored(key) or journal.store(key, {"forces": forces})
            if np.linalg.norm(forces - earlier["forces"]) > _SAME_FORCES * np.linalg.norm(forces):
                raise StaleJournal(
                    f"the forces of '{name}' are not those of the pilot in {journal.folder}. Delete that folder to "
                    "start anew."
                )


def find_restraints(engine: Engine) -> set[str]:
    """Return the in-process potentials that act on a few atoms only, beside a force that acts on more."""
    found = set()
    for index, (system, settings) in enumerate(zip(engine.systems, engine.settings, strict=True)):
        names = {force.forcefield for force in settings.costly_forces}
        few = min(_MOST_RESTRAINED, system.beads.natoms // 2)
        direct = [name for name in sorted(names) if hasattr(engine.session.forcefields[name], "driver")]
        own = {name for name in direct if len(names) > 1 and _atoms_moved(engine, index, name) <= few}
        found |= own if own != names else set()
    return found


def _atoms_moved(engine: Engine, index: int, forcefield: str) -> int:
    return int(engine.evaluate(_alone(forcefield), *_shaken(engine, index)).forces.reshape(-1, 3).any(axis=1).sum())


def require_energy_to_follow_forces(engine: Engine) -> None:
    """Give up at once if the forces are not the gradient of the energy, since every trial would fail."""
    for index in range(len(engine.systems)):
        for move in _MOVES:
            if abs((ratio := _energy_over_work(engine, index, move)) - 1) <= _SAME_WORK:
                break
        else:
            change = f"changed by {ratio:.2g} times" if ratio else "did not change at all, in spite of"
            raise NoVerdict(
                f"the energy does not follow the forces. As the atoms were moved, it {change} the work of the forces. "
                "A step is judged by the energy, so the forces must be the gradient of the energy. Check that the "
                "force code sends its energy, in the right units."
            )


def _energy_over_work(engine: Engine, index: int, move: float) -> float:
    """Move the atoms along their forces, and return the fall of the energy over the work. Return 1 if nothing acts."""
    cell, middle = _shaken(engine, index)
    pairs = zip(engine.systems[index].fcomp, engine.settings[index].forces, strict=True)
    costly = [component for component, force in pairs if force.is_costly]
    if not (forces := engine.evaluate(costly, cell, middle).forces).any():
        return 1.0
    step = move * forces / np.linalg.norm(forces.reshape(-1, 3), axis=1).max()
    ends = engine.evaluate(costly, cell, np.concatenate([middle - step, middle + step]))
    work = (ends.forces.sum(axis=0) + 4 * forces[0]) @ step[0] / 3  # by Simpson's rule
    return float((ends.energies[0] - ends.energies[1]) / work)


def differences_needed(engine: Engine, index: int) -> tuple[tuple[str, float], ...]:
    """Return each `scaledcoords` of a system whose finite difference would fail, with one that works.

    A negative difference is always replaced. i-PI halves it until the energies look smooth, which takes up to 30
    evaluations of all beads for a row, and ends in round-off if the energy has any noise.
    """
    settings = engine.settings[index]
    system = engine.systems[index]
    printed = [each for each in settings.outputs.printed if each.name == "scaledcoords" and each.stride > 0]
    if not printed:
        return ()
    noise = _noise_of_the_energy(engine, index) / (Constants.kb * system.ensemble.temp)
    least = least_difference(noise, system.beads.natoms, settings.nbeads)
    needed = round_difference(least)
    return tuple((each.entry.strip(), needed) for each in printed if difference_of(each) <= min(least, needed / 2))


def _noise_of_the_energy(engine: Engine, index: int) -> float:
    """Return the scatter of the energy about a smooth curve, along a short line of structures."""
    cell, middle = _shaken(engine, index)
    direction = np.random.default_rng(1).normal(size=middle.shape)
    places = np.linspace(-1, 1, _NOISE_POINTS)
    line = middle + _NOISE_LINE * places[:, None] * direction
    energies = engine.evaluate(engine.systems[index].fcomp, cell, line).energies
    residuals = energies - np.polynomial.Polynomial.fit(places, energies, _NOISE_DEGREE)(places)
    return float(np.sqrt(np.sum(residuals**2) / (_NOISE_POINTS - _NOISE_DEGREE - 1)))
