"""The forces of a system with sampled beads: the surrogate on all beads, and the estimate of what it misses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import unit_to_user

from .._errors import CayleyError, NotFinite
from ..host._protocols import Depend, IpiBeads, IpiForceComponent, IpiSystem
from ..surrogate import Learner, Results, bonds_to_test, element_of, kinds_of, periodicity_allowed
from ..theory._sampling import Draw, contrasts
from ._state import State, StateWriter, new_state, read_state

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


def elements_of(beads: IpiBeads) -> list[str]:
    atoms = list(zip(map(str, dstrip(beads.names)), dstrip(beads.m).tolist(), strict=True))
    known = {(label, mass): element_of(label, unit_to_user("mass", "dalton", mass)) for label, mass in set(atoms)}
    return [known[atom] for atom in atoms]


def weight_of(component: IpiForceComponent) -> float:
    """Return the weight of a force in the potential, over all levels of a multiple time step."""
    return component.weight * component.mts_weights.sum()


class Sampler:
    """`marked` are the bound force components that have `sampled_beads`.

    `stored` is the state of this run in a checkpoint, and `inherited` that of another run. Either may be empty.

    `surrogate` and `estimate` are depend objects of i-PI's, so they follow the positions, whoever changes those.
    """

    def __init__(self, system: IpiSystem, marked: list[IpiForceComponent], stored: str, inherited: str) -> None:
        self.marked = marked
        self._beads = beads = system.beads
        self._cell = system.cell
        self.calls = 0  # counted as beads, however many forces are marked
        self._write = StateWriter()

        if stored:
            state = read_state(stored, beads.natoms, beads.nbeads)
        else:
            seed = [*system.prng.state[0]["state"]["key"], system.simul.syslist.index(system)]
            state = new_state(inherited, kinds_of(elements_of(beads)), beads.nbeads, np.random.default_rng(seed))
        self._take_up(state)
        # The forces may have changed since a checkpoint was written, and springs on bonds that can break would mislead.
        goes_on = bool(stored) and state.course.draws > 0
        self._are_bonds_untested = not goes_on or self.learner.has_springs

        self._with_crowding: Depend[tuple[Results, np.ndarray]] = depend_value(
            "surrogate", func=self._evaluate, dependencies=[beads._q, system.cell._h]
        )
        self.surrogate: Depend[Results] = depend_value(
            "results", func=lambda: self._with_crowding.get()[0], dependencies=[self._with_crowding]
        )
        self.estimate: Depend[Estimate] = depend_value(
            "estimate", func=self._estimate, dependencies=[self.surrogate, *(part._weight for part in marked)]
        )

    def _take_up(self, state: State) -> None:
        self.draw = state.draw
        self.random = state.random
        self._booked = state.booked
        self.course = state.course
        self.learner = Learner(state.knowledge, self._beads.nbeads)

    def text(self) -> str:
        """Return the state, as a checkpoint holds it."""
        return self._write(State(self.draw, self.random, self._booked, self.course, self.learner.knowledge))

    @property
    def cell(self) -> np.ndarray:
        return np.array(dstrip(self._cell.h))

    @property
    def positions(self) -> np.ndarray:
        """The positions, with the shape (beads, atoms, 3)."""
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
        """Let the estimate come from these beads."""
        self.draw = draw
        self.calls += len(draw.beads)
        self.estimate.taint()

    def _estimate(self) -> Estimate:
        self._test_the_bonds_once()
        draw = self.draw
        beads = draw.beads
        surrogate = self.surrogate.get()
        costly = self._costly_results()
        misses = costly.forces - surrogate.forces[beads]
        forces = draw.on_all_beads(misses)
        energy = float(draw.total(costly.energies - surrogate.energies[beads]))

        # The virial on the centroids is the whole virial less Σ F ⊗ (q - centroid). Those two parts nearly cancel, so
        # they are estimated together, with one weight.
        positions = self.positions
        displacements = positions - positions.mean(axis=0)
        within_the_rings = misses.swapaxes(1, 2) @ displacements[beads]
        pushes = np.triu(costly.virials - surrogate.virials[beads] - within_the_rings)
        # Whoever takes the second part off this virial, with these forces, gets just that estimate.
        virial = draw.total(pushes) + np.triu(forces.reshape(-1, 3).T @ displacements.reshape(-1, 3))
        return Estimate(forces.reshape(len(forces), -1), energy, virial, costly.forces, misses, pushes)

    def _costly_results(self) -> Results:
        """Evaluate the marked forces on the beads of the draw, and return their weighted sum."""
        acting = [part for part in self.marked if part.weight]
        for part in acting:  # all first, so that their clients work side by side
            part.queue_beads(self.draw.beads)
        totals = Results.zeros(len(self.draw.beads), self._beads.natoms)
        for part in acting:
            for total, own in zip(totals, self.results_of(part), strict=True):
                total += weight_of(part) * own
        return totals

    def results_of(self, component: IpiForceComponent) -> Results:
        """Return what one marked force gives on the beads of the draw, without its weight."""
        answers = [component._forces[bead]._ufvx.get() for bead in self.draw.beads]
        return Results(
            energies=np.array([answer[0] for answer in answers], float).reshape(len(answers)),
            forces=np.array([answer[1] for answer in answers], float).reshape(len(answers), -1, 3),
            virials=np.array([answer[2] for answer in answers], float).reshape(len(answers), 3, 3),
        )

    def missed_push(self) -> np.ndarray:
        """Return the nine components of the estimate of the missed virial on the centroids."""
        return self.draw.total(self.estimate.get().missed_pushes).ravel()

    def refit(self) -> None:
        """Fit the surrogate again, and keep the jump of its energy out of `conserved`."""
        old_energy = self.inner_energy()
        old_push = self.missed_push()
        self.learner.fit()
        self._with_crowding.taint()
        self.book(self.inner_energy() - old_energy)
        self.course = self.course.after_refit(old_push, self.missed_push())

    def inner_energy(self) -> float:
        """Return the energy of the surrogate on all beads, with all that has been booked."""
        self._test_the_bonds_once()
        if self._booked is None:  # `conserved` starts from the value that it has without sampled beads
            self._booked = self.estimate.get().energy
        return float(self.surrogate.get().energies.sum() + self._booked)

    def left_out(self) -> float:
        """Return the estimate of the energy that `conserved` lacks, against its value with the true potential."""
        return self.estimate.get().energy + self.surrogate.get().energies.sum() - self.inner_energy()

    def book(self, added: float) -> None:
        """Keep out of `conserved` some energy that was added on purpose. `inner_energy` must have been read before."""
        self._booked = float((self._booked or 0.0) - added)

    def overlaps(self) -> np.ndarray:
        """Return, for each marked force, how far it differs between the drawn beads in the way that their sum does."""
        drawn = len(self.draw.drawn)
        of_the_sum = contrasts(self.estimate.get().costly[:drawn])
        overlaps = np.zeros(len(self.marked))
        for index, part in enumerate(self.marked):
            if weight_of(part):
                of_the_part = contrasts(self.results_of(part).forces[:drawn])
                overlaps[index] = weight_of(part) * np.vdot(of_the_part, of_the_sum)
        return overlaps

    def share_of(self, component: IpiForceComponent) -> float:
        """Return the share of the surrogate that stands for one marked force. The shares add up to 1."""
        acting = [index for index, part in enumerate(self.marked) if weight_of(part)]
        shares = self.course.shares
        if len(shares) != len(self.marked):
            shares = [0.0] * len(self.marked)
        left_over = 1 - sum(shares[index] for index in acting)
        return shares[self.marked.index(component)] + left_over / len(acting)

    def _test_the_bonds_once(self) -> None:
        """Exchange two atoms of hydrogen, for one force call. If that changes the forces, the bonds are fixed."""
        if not self._are_bonds_untested:
            return
        self._are_bonds_untested = False
        periodic = periodicity_allowed(self.cell, self._beads.natoms)
        is_hydrogen = np.array(elements_of(self._beads)) == "H"
        known = self.learner.knowledge.terms.bonds
        bonds, two_atoms = bonds_to_test(self.cell, periodic, self.positions[0], is_hydrogen, known)
        if not two_atoms:
            return
        are_fixed = np.abs(self._change_by_exchanging(two_atoms)).max() > _CHANGED_FORCE
        if are_fixed and not self.learner.has_springs:
            self.learner.fix_bonds(bonds)
        elif self.learner.has_springs and not are_fixed:  # all that was learned belongs to other forces
            self._take_up(new_state("", self.learner.knowledge.kinds, self._beads.nbeads, self.random))
            self._with_crowding.taint()

    def _change_by_exchanging(self, two_atoms: list[int]) -> np.ndarray:
        """Return how the costly forces on the first bead change if these two atoms change places."""
        as_they_are = np.arange(self._beads.natoms)
        exchanged = as_they_are.copy()
        exchanged[two_atoms] = two_atoms[::-1]
        change = np.zeros((self._beads.natoms, 3))
        for part in [part for part in self.marked if part.weight]:
            for order, sign in (exchanged, 1), (as_they_are, -1):  # the second call is one that the run needs anyway
                part.beads._q.set(self.positions[:, order].reshape(self._beads.nbeads, -1), manual=False)
                part.queue_beads([0])
                forces = np.reshape(part._forces[0]._ufvx.get()[1], (-1, 3))
                change += sign * weight_of(part) * forces[order]
        return change
