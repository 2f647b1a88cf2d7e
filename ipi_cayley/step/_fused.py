"""The fast step: i-PI's splitting, run without leaving the normal modes.

It works in place on i-PI's own arrays and draws the same random numbers in the same order, so the
trajectory and the conserved quantity are those of i-PI's integrators, to round-off. Between two force
evaluations the centroid and the internal modes are independent. The centroid goes letter by letter
through i-PI's own thermostat and barostat; for the internal modes, neighbouring letters are one pass.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ipi.engine.motion import Dynamics
from ipi.engine.thermostats import ThermoPILE_G, ThermoPILE_L
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.messages import verbosity, warning
from ipi.utils.units import Constants

from ..theory._splitting import CONSTANT_PRESSURE, word
from ._finite import require_finite
from ._kernels import mark_written, shears
from ._temperature import KineticRecord


def can_fuse(dynamics: Any) -> bool:
    pile = type(dynamics.thermostat) in (ThermoPILE_L, ThermoPILE_G)
    covered = dynamics.enstype == "nve" or (pile and dynamics.enstype in ("nvt", "npt", "nst"))
    return covered and type(dynamics) is Dynamics and len(dynamics.nm.open_paths) == 0


class FusedStep:
    """Replaces the `step` of a bound integrator. All that it caches are depend objects of i-PI's graph."""

    def __init__(self, dynamics: Any, record: KineticRecord) -> None:
        self._dynamics, self._record = dynamics, record
        self._integrator, self._nm, self._ensemble = dynamics.integrator, dynamics.nm, dynamics.ensemble
        self._fixed = np.unique(dynamics.fixatoms_dof).astype(int)
        self._thermostat = None if dynamics.enstype == "nve" else dynamics.thermostat
        self._barostat = dynamics.barostat if dynamics.enstype in CONSTANT_PRESSURE else None
        self._stress_checked = False

        sources = [
            self._nm._prop_pq,
            self._nm._nm_factor,
            dynamics.beads._m3,
            dynamics._splitting,
            dynamics._nmts,
        ]
        if self._thermostat is not None:
            sources += [self._thermostat._tauk, self._thermostat._temp, self._thermostat._dt]
        self._program = depend_value("program", func=self._compile, dependencies=sources)
        self._impulses = [self._track_impulse(level) for level in range(len(dynamics.nmts))]

        if self._barostat is not None:
            # The barostat reads the centroid momenta, which must not cost a transform of all the modes.
            centroid = dynamics.beads._pc
            centroid._func = lambda: dstrip(self._nm.pnm)[0] / np.sqrt(self._nm.nbeads)
            centroid.add_dependency(self._nm._pnm)

    def __call__(self, step: int | None = None) -> None:
        for operation in self._program.get():
            operation()

    def _compile(self) -> list[Callable[[], None]]:
        splitting = None if self._thermostat is None else self._dynamics.splitting
        letters = word(splitting, dstrip(self._dynamics.nmts))
        program: list[Callable[[], None]] = []
        kernels: dict[str, Callable[..., Any]] = {}
        while letters:
            ahead = "".join(letter for letter, _ in letters[:3])
            # Fixed atoms lose their momentum just after O, so no matrix can span that point.
            merged = ("CC",) if len(self._fixed) else ("COC", "CC")
            run = next((run for run in merged if ahead.startswith(run)), ahead[0])
            if run == "B":
                program.append(partial(self._kick, letters[0][1]))
            else:
                if run not in kernels:
                    kernels[run] = self._kernel(run)
                program.append(partial(self._flow, run, kernels[run]))
            letters = letters[len(run) :]
        return program

    def _kernel(self, run: str) -> Callable[[np.ndarray, np.ndarray], Any]:
        """The function that applies a run of letters to the (p, q) of the internal modes."""
        nm, draw = self._nm, self._dynamics.prng.gfill
        half, mass = dstrip(nm.prop_pq)[1:], dstrip(nm.beads.m3)[0]
        if "O" not in run:
            drift, kick = shears(np.linalg.matrix_power(half, len(run)), mass)
            return lambda p, q: nm.kernels.rotate(p, q, drift, kick)
        thermostat, root_mass = self._dynamics.thermostat, np.sqrt(mass)
        damping = np.exp(-thermostat.dt / dstrip(thermostat.tauk))
        width = np.sqrt(Constants.kb * thermostat.temp * dstrip(nm.nm_factor)[1:] * (1 - damping**2))
        if run == "O":
            return lambda p, q: nm.kernels.damp(p, root_mass, damping, width, draw)
        before = half @ np.eye(2, 3)  # (p, q) at the middle of the step, from (p, q, noise)
        after = before.copy()
        after[:, 0] *= damping[:, None]
        after[:, 0, 2] = width
        matrices = np.concatenate([half @ after, before[:, :1], after[:, :1]], axis=1)
        return lambda p, q: nm.kernels.rotate_damp_rotate(p, q, root_mass, matrices, draw)

    def _track_impulse(self, level: int) -> Any:
        """Force times time in normal modes, which the kicks on both sides of a step's end share."""
        components = [part for part in self._dynamics.forces.mforces if part.mts_weights[level] != 0]
        sources = [self._integrator._pdt, *(s for part in components for s in (part._f, part._weight))]
        if level == 0:
            sources += [self._ensemble._has_bias, self._ensemble.bias._f]
        return depend_value("impulse", func=partial(self._impulse, level), dependencies=sources)

    def _impulse(self, level: int) -> np.ndarray:
        forces = self._dynamics.forces
        forces.mts_forces[level].queue_mts()
        terms = []
        for component, contraction in zip(forces.mforces, forces.mrpc, strict=True):
            if weight := component.weight * component.mts_weights[level]:
                force = dstrip(component.f)
                terms.append((weight, force if contraction.noop else contraction.b2tob1(force)))
        if level == 0 and self._ensemble.has_bias:
            terms.append((1.0, dstrip(self._ensemble.bias.f)))
        if len(terms) != 1:
            terms = [(1.0, sum((weight * force for weight, force in terms), np.zeros(forces.beads.m3.shape)))]
        weight, force = terms[0]
        impulse = self._nm.transform.b2nm(force, weight * self._integrator.pdt[level])
        impulse[:, self._fixed] = 0.0
        return impulse

    def _kick(self, level: int) -> None:
        """B."""
        impulse = self._impulses[level].get()
        if self._barostat is not None:
            self._check_stress()
            self._barostat.pstep(level)
        p = dstrip(self._nm.pnm)
        p += impulse
        self._constrain(p)
        mark_written(self._nm._pnm)

    def _flow(self, run: str, kernel: Callable[..., Any]) -> None:
        """A run of C and O. The internal modes go at its O, where the noise is due, or else at its end."""
        for letter in run:
            if letter == "C":
                self._drift_centroid()
            else:
                self._thermalise(kernel)
        if "O" not in run:
            kernel(dstrip(self._nm.pnm)[1:], dstrip(self._nm.qnm)[1:])
        mark_written(self._nm._pnm)
        if "C" in run:
            mark_written(self._nm._qnm)
            require_finite("positions", dstrip(self._nm._qnm))

    def _drift_centroid(self) -> None:
        if self._barostat is not None:
            self._barostat.qcstep()
        else:
            dstrip(self._nm.qnm)[0] += dstrip(self._nm.pnm)[0] * dstrip(self._integrator.qdt_on_m)

    def _thermalise(self, kernel: Callable[..., Any]) -> None:
        per_mode = self._dynamics.thermostat._thermos
        per_mode[0].step()
        p = dstrip(self._nm.pnm)
        before, after = kernel(p[1:], dstrip(self._nm.qnm)[1:]) @ (0.5 / dstrip(self._nm.nm_factor)[1:])
        per_mode[-1].ethermo += before - after
        if self._barostat is not None:
            self._barostat.thermostat.step()
        after -= self._constrain(p)
        self._record.kinetic = after + 0.5 * p[0] @ (p[0] / dstrip(self._nm.beads.m3)[0])

    def _constrain(self, p: np.ndarray) -> float:
        """Stop the centre of mass and the fixed atoms. Returns the energy taken from the internal modes."""
        if self._integrator.fixcom:
            masses, centroid = dstrip(self._nm.beads.m), p[0].reshape(-1, 3)
            momentum, total_mass = np.ones(len(masses)) @ centroid, masses.sum()
            centroid -= masses[:, None] @ (momentum / total_mass)[None]
            self._ensemble.eens += 0.5 * momentum @ momentum / total_mass
        if len(self._fixed) == 0:
            return 0.0
        lost = 0.5 * (p[:, self._fixed] ** 2 / dstrip(self._nm.dynm3)[:, self._fixed]).sum(axis=1)
        p[:, self._fixed] = 0.0
        self._ensemble.eens += lost.sum()
        return lost[1:].sum()

    def _check_stress(self) -> None:
        if not self._stress_checked and not dstrip(self._dynamics.forces.vir).any():
            warning("ipi-cayley: the forces came with no stress, which constant pressure needs.", verbosity.low)
        self._stress_checked = True
