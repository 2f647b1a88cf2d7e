"""The forces of a system with sampled beads: the surrogate on all beads, and the estimate of what it misses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import unit_to_user

from .._errors import CayleyError
from ..step._finite import NotFinite
from ..surrogate._edges import Results
from ..surrogate._fixed_bonds import bonds_to_test
from ..surrogate._layout import element_of
from ..surrogate._learner import Learner, periodicity_allowed
from ..surrogate._terms import kinds_of
from ..theory._sampling import Draw, contrasts
from ._state import inherit, knowledge_text, read_state, state_text

# Exchanging two like atoms has changed a force if it differs by this much: 1 eV/Å, well above any noise.
_CHANGED_FORCE = 0.02


class Estimate(NamedTuple):
    """What the surrogate misses, from the beads of one draw. The arrays of misses have a row for each of those."""

    forces: np.ndarray  # (beads, 3 × atoms): the estimate on all beads
    energy: float  # the estimate of the sum over all beads
    virial: np.ndarray  # the same for the virial
    costly: np.ndarray  # the costly forces themselves on the beads of the draw, (rows, atoms, 3)
    misses: np.ndarray  # those less the surrogate's
    missed_pushes: np.ndarray  # (rows, 3, 3): the missed virial, less that of the forces within the ring polymers


def elements_of(beads: Any) -> list[str]:
    atoms = list(zip(map(str, dstrip(beads.names)), dstrip(beads.m).tolist(), strict=True))
    known = {(label, mass): element_of(label, unit_to_user("mass", "dalton", mass)) for label, mass in set(atoms)}
    return [known[atom] for atom in atoms]


def weight_of(component: Any) -> float:
    return component.weight * component.mts_weights.sum()


class Sampler:
    """`marked` are the bound force components that have `sampled_beads`.

    `stored` is the state of this run in a checkpoint, and `inherited` that of another run. Either may be empty.

    `surrogate` and `estimate` are depend objects of i-PI's, so they follow the positions, whoever changes those.
    """

    def __init__(self, system: Any, marked: list[Any], stored: str, inherited: str) -> None:
        self.marked, self._beads, self._cell = marked, system.beads, system.cell
        beads, self.calls = system.beads, 0  # counted as beads, however many forces are marked
        if stored:
            self.tally, knowledge = read_state(stored, beads.natoms, beads.nbeads)
        else:
            seed = [*system.prng.state[0]["state"]["key"], system.simul.syslist.index(system)]
            kinds = kinds_of(elements_of(beads))
            self.tally, knowledge = inherit(inherited, kinds, beads.nbeads, np.random.default_rng(seed))
        self.learner, self._written = Learner(knowledge, beads.nbeads), (knowledge, knowledge_text(knowledge))
        # The forces may have changed since a checkpoint was written, and springs on bonds that can break would mislead.
        self._is_untested = not (stored and self.tally.draws) or bool(len(knowledge.terms.bonds))
        self._with_crowding = depend_value("surrogate", func=self._evaluate, dependencies=[beads._q, system.cell._h])
        self.surrogate = depend_value(
            "results", func=lambda: self._with_crowding.get()[0], dependencies=[self._with_crowding]
        )
        sources = [self.surrogate, *(part._weight for part in marked)]
        self.estimate = depend_value("estimate", func=self._estimate, dependencies=sources)

    @property
    def cell(self) -> np.ndarray:
        return np.array(dstrip(self._cell.h))

    @property
    def positions(self) -> np.ndarray:
        return np.asarray(dstrip(self._beads.q)).reshape(self._beads.nbeads, -1, 3)

    @property
    def crowding(self) -> np.ndarray:
        """For each bead, the largest ratio of a distance that has been checked to that of two such atoms in it."""
        return self._with_crowding.get()[1]

    def _evaluate(self) -> tuple[Results, np.ndarray]:
        try:
            return self.learner.surrogate.with_crowding(self.cell, self.positions)
        except CayleyError:
            raise
        except ValueError as error:  # the cell has collapsed, or the atoms have flown apart
            raise NotFinite("distances between the atoms") from error

    def use(self, draw: Draw) -> None:
        self.tally.draw = draw
        self.estimate.taint()

    def refit(self) -> None:
        """Fit the surrogate again, and keep the jump of its energy out of `conserved`."""
        energy, push = self.inner_energy(), self.missed_push()
        self.learner.fit()
        self._with_crowding.taint()
        self.book(self.inner_energy() - energy)
        self.tally.mean_push = (self.tally.mean_push + self.missed_push() - push).tolist()

    def missed_push(self) -> np.ndarray:
        """Return the nine components of the estimate of the missed virial on the centroids."""
        return self.tally.draw.total(self.estimate.get().missed_pushes).ravel()

    def inner_energy(self) -> float:
        """Return the energy of the surrogate on all beads, with all that has been booked."""
        self._test_the_bonds_once()
        if self.tally.booked is None:  # `conserved` starts from the value that it has without sampled beads
            self.tally.booked = self.estimate.get().energy
        return float(self.surrogate.get().energies.sum() + self.tally.booked)

    def left_out(self) -> float:
        """Return the estimate of the energy that `conserved` lacks, against its value with the true potential."""
        return self.estimate.get().energy + self.surrogate.get().energies.sum() - self.inner_energy()

    def book(self, added: float) -> None:
        """Keep out of `conserved` some energy that was added on purpose. `inner_energy` must have been read before."""
        self.tally.booked = float((self.tally.booked or 0.0) - added)

    def results_of(self, component: Any) -> list[np.ndarray]:
        """Return the energies, forces and virials of one marked force on the beads of the draw."""
        results = [component._forces[bead]._ufvx.get()[:3] for bead in self.tally.draw.beads]
        return [np.array(each, float) for each in zip(*results, strict=True)]

    def overlaps(self) -> np.ndarray:
        """Return, for each marked force, how far it differs between the drawn beads in the way that their sum does."""
        rows = len(self.tally.draw.drawn)
        of_the_sum = contrasts(self.estimate.get().costly[:rows])
        overlaps = np.zeros(len(self.marked))
        for index, part in enumerate(self.marked):
            if weight_of(part):
                overlaps[index] = weight_of(part) * np.vdot(contrasts(self.results_of(part)[1][:rows]), of_the_sum)
        return overlaps

    def share_of(self, component: Any) -> float:
        """Return the share of the surrogate that stands for one marked force. The shares add up to 1."""
        acting = [index for index, part in enumerate(self.marked) if weight_of(part)]
        shares = self.tally.shares
        if len(shares) != len(self.marked):
            shares = [0.0] * len(self.marked)
        left_over = 1 - sum(shares[index] for index in acting)
        return shares[self.marked.index(component)] + left_over / len(acting)

    def _test_the_bonds_once(self) -> None:
        """Exchange two atoms of hydrogen, for one force call. If that changes the forces, the bonds are fixed."""
        if not self._is_untested:
            return
        self._is_untested = False
        cell, positions, acting = self.cell, self.positions[0], [part for part in self.marked if part.weight]
        is_hydrogen = np.array(elements_of(self._beads)) == "H"
        bonds, two = bonds_to_test(cell, periodicity_allowed(cell, len(positions)), positions, is_hydrogen)
        order, change = np.arange(len(positions)), np.zeros(positions.shape)
        order[two] = two[::-1]
        for part in acting if two else ():
            for arrangement, sign in (order, 1), (np.sort(order), -1):
                part.beads._q.set(self.positions[:, arrangement].reshape(self._beads.nbeads, -1), manual=False)
                part.queue_beads([0])
                change += sign * weight_of(part) * np.reshape(part._forces[0]._ufvx.get()[1], (-1, 3))[arrangement]
        are_fixed, has_springs = np.abs(change).max() > _CHANGED_FORCE, len(self.learner.knowledge.terms.bonds) > 0
        if are_fixed and not has_springs:
            self.learner.fix_bonds(bonds)
        elif two and has_springs and not are_fixed:
            self._learn_anew()

    def _learn_anew(self) -> None:
        """Forget all that was learned, since it belongs to other forces."""
        tally, knowledge = inherit("", self.learner.knowledge.kinds, self._beads.nbeads, self.tally.random)
        vars(self.tally).update(vars(tally))
        self.learner.start_from(knowledge)
        self._with_crowding.taint()

    def _estimate(self) -> Estimate:
        self._test_the_bonds_once()
        draw, surrogate = self.tally.draw, self.surrogate.get()
        beads, acting = draw.beads, [part for part in self.marked if part.weight]
        for part in acting:  # all first, so that their clients work side by side
            part.queue_beads(beads)
        energies, costly, virials = Results.zeros(len(beads), self._beads.natoms)
        for part in acting:
            for total, own in zip((energies, costly, virials), self.results_of(part), strict=True):
                total += weight_of(part) * own.reshape(total.shape)
        misses, positions = costly - surrogate.forces[beads], self.positions
        displacements = positions - positions.mean(axis=0)
        pushes = np.triu(virials - surrogate.virials[beads] - misses.swapaxes(1, 2) @ displacements[beads])
        forces = draw.on_all_beads(misses)
        # The two parts of a bead's push nearly cancel, so they are estimated together, with one weight. Whoever takes
        # the second part off this virial, with these forces, gets just that estimate.
        virial = draw.total(pushes) + np.triu(forces.reshape(-1, 3).T @ displacements.reshape(-1, 3))
        energy = float(draw.total(energies - surrogate.energies[beads]))
        return Estimate(forces.reshape(len(forces), -1), energy, virial, costly, misses, pushes)

    def text(self) -> str:
        """Return the state, as a checkpoint holds it."""
        if self._written[0] is not self.learner.knowledge:
            self._written = self.learner.knowledge, knowledge_text(self.learner.knowledge)
        return state_text(self.tally, self._written[1])
