"""The independent reference: stock i-PI's integrators, with dense matrices and heavier modes.

It follows the other description of our step. Where we scale a mode's time step, it gives the mode more mass. A system
with sampling masses is a stock system that has those masses, and softer springs.
"""

from types import SimpleNamespace

import numpy as np
from harness import cayley
from ipi.utils.depend import dstrip
from scipy.linalg import sqrtm


class _Reference:
    def __init__(self, system, capped, physical_masses):
        self.nm, self.beads, self.capped = system.nm, system.beads, capped
        self.physical = None if physical_masses is None else np.repeat(physical_masses, 3)
        self.roots = {}

    def modes(self):
        """By mode and coordinate: the spring constant, i-PI's mass, and the root of the mode's own mass over that."""
        nm, mass = self.nm, dstrip(self.nm.dynm3)
        omega = np.tile(dstrip(nm.omegak)[:, None], mass.shape[1])
        for atom in nm.open_paths:
            omega[:, 3 * atom : 3 * atom + 3] = dstrip(nm.o_omegak)[:, None]
        springs = omega**2 * (dstrip(self.beads.m3) if self.physical is None else self.physical)
        return springs, mass, np.sqrt(1 + 2 * self.capped * springs * (2 * nm.dt) ** 2 / mass)

    def free_step(self):
        springs, mass, heavier = self.modes()
        p, q = dstrip(self.nm.pnm).copy(), dstrip(self.nm.qnm).copy()
        kinds = (springs + 1j * mass * heavier**2)[1:]
        for kind in np.unique(kinds):
            if (key := (kind, self.nm.dt)) not in self.roots:
                generator = np.array([[0, -kind.real], [1 / kind.imag, 0]])
                self.roots[key] = sqrtm(cayley(generator, 2 * self.nm.dt)).real
            alike = kinds == kind
            p[1:][alike], q[1:][alike] = self.roots[key] @ [p[1:][alike], q[1:][alike]]
        self.nm.pnm = p
        if self.nm.nbeads > 1:
            self.nm.qnm = q

    def rescale(self, power):
        """Between the stored momenta and those that belong to the heavier modes."""
        if self.capped:
            self.nm.pnm = dstrip(self.nm.pnm) * self.modes()[2] ** power

    def on_stored_momenta(self, function):
        def wrapped():
            self.rescale(-1)
            function()
            self.rescale(1)

        return wrapped

    def slow_the_friction(self, pile):
        """It follows the frequency that each mode now has."""

        def step():
            pile._thermos[0].step()
            _, mass, heavier = self.modes()
            softer = 1 if self.physical is None else np.sqrt(self.physical / dstrip(self.beads.m3)[0])
            damping = np.exp(-pile.dt / dstrip(pile.tauk)[:, None] * softer / heavier[1:])
            old, width = dstrip(self.nm.pnm)[1:].copy(), np.sqrt(pile.temp * mass[1:] * (1 - damping**2))
            self.nm.pnm[1:] = new = damping * old + width * pile.prng.gvec(old.shape)
            pile._thermos[-1].ethermo += ((old**2 - new**2) / mass[1:]).sum() / 2

        pile.step = step


def _move_kinetic_stress_to_the_drift(motion, always):
    """Right for isotropic cells and for those with fixed angles: i-PI's shear has no kinetic part."""
    barostat, beads = motion.barostat, motion.beads
    kick, drift, halves = barostat.pstep, barostat.qcstep, [0]

    def pstep(level=0):
        if always or motion.splitting == "baoab":
            kept = {name: getattr(beads, name) for name in ("q", "qc", "m", "natoms", "nbeads")}
            barostat.beads = SimpleNamespace(pc=0 * dstrip(beads.pc), m3=np.inf * dstrip(beads.m3), **kept)
        kick(level)
        barostat.beads = beads

    def feel_momenta():
        stress = (dstrip(beads.pc).reshape(-1, 3) ** 2 / dstrip(beads.m)[:, None]).sum(axis=0) * beads.nbeads
        barostat.p += barostat.qdt * (stress.sum() if barostat.p.size == 1 else np.diag(stress) * barostat.hmask)

    def qcstep():
        halves[0] += 1
        due = always or motion.splitting == "baoab"
        if due and halves[0] % 2:
            feel_momenta()
        drift()
        if due and not halves[0] % 2:
            feel_momenta()

    barostat.pstep, barostat.qcstep = pstep, qcstep
    if motion.enstype == "scnpt":  # the virial of a well that scales with the cell
        forces, shape = motion.forces, (beads.nbeads, -1, 3)
        forces._vir_4th_order._func = lambda: np.triu(
            dstrip(beads.q).reshape(shape).swapaxes(1, 2) @ forces.fvir_4th_order[0].reshape(shape)
        )


def make_reference(system, capped=False, physical_masses=None):
    """Turn a stock system into the reference, and let it cache nothing."""
    reference, nm = _Reference(system, capped, physical_masses), system.nm
    nm.free_qstep = reference.free_step
    for motion in getattr(system.motion, "mlist", [system.motion]):
        if not hasattr(motion, "integrator"):
            continue
        motion._dt._dependants[:] = [link for link in motion._dt._dependants if link() is not None]  # for i-PI 3.1.12
        integrator, thermostat = motion.integrator, motion.thermostat
        for member in getattr(thermostat, "tlist", [thermostat]):
            if hasattr(member, "pilescale") and (capped or physical_masses is not None):
                reference.slow_the_friction(member)
        thermostat.step = reference.on_stored_momenta(thermostat.step)
        integrator.pconstraints = reference.on_stored_momenta(integrator.pconstraints)
        if hasattr(motion.barostat, "p"):
            _move_kinetic_stress_to_the_drift(motion, physical_masses is not None)

        def step(number=None, integrator=integrator, stock_step=integrator.step):
            integrator._qdt_on_m.taint()
            reference.rescale(1)
            stock_step(number)
            reference.rescale(-1)

        integrator.step = step
