"""The fast step: i-PI's splitting, run without leaving the normal modes.

It works in place on i-PI's own arrays and draws the same random numbers in the same order, so the
trajectory and the conserved quantity are those of i-PI's integrators, to round-off. Between two force
evaluations the centroid and the internal modes are independent. The centroid goes letter by letter
through i-PI's own thermostat and barostat; for the internal modes, neighbouring letters are one matrix.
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

from ..theory._splitting import word
from ._direct import evaluate_in_process
from ._guard import require_finite
from ._modes import mark_written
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
        self._barostat = dynamics.barostat if dynamics.enstype in ("npt", "nst") else None
        self._stress_checked = False

        sources = [self._nm._prop_pq, self._nm._nm_factor, dynamics._splitting, dynamics._nmts]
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
        while letters:
            ahead = "".join(letter for letter, _ in letters[:3])
            # Fixed atoms lose their momentum just after O, so no matrix can span that point.
            merged = ("CC",) if len(self._fixed) else ("COC", "CC")
            run = next((run for run in merged if ahead.startswith(run)), ahead[0])
            if run == "B":
                program.append(partial(self._kick, letters[0][1]))
            else:
                program.append(partial(self._flow, run, self._matrices(run)))
            letters = letters[len(run) :]
        return program

    def _matrices(self, run: str) -> np.ndarray:
        """Per internal mode, the map from (p, q, noise) to (p, q) and to p/√f just before and after O."""
        half, factor = dstrip(self._nm.prop_pq)[1:], dstrip(self._nm.nm_factor)[1:, None]
        state = np.tile(np.eye(2, 3), (len(half), 1, 1))
        probes = []
        for letter in run:
            if letter == "C":
                state = half @ state
            else:
                thermostat = self._dynamics.thermostat
                damping = np.exp(-thermostat.dt / dstrip(thermostat.tauk))[:, None]
                probes.append(state[:, 0] / np.sqrt(factor))
                state[:, 0] *= damping
                state[:, 0, 2:] = np.sqrt(Constants.kb * thermostat.temp * factor * (1 - damping**2))
                probes.append(state[:, 0] / np.sqrt(factor))
        rows = [state[:, 0], *([state[:, 1]] if "C" in run else []), *probes]
        columns = [True, "C" in run, "O" in run]
        return np.ascontiguousarray(np.stack(rows, axis=1)[:, :, columns])

    def _track_impulse(self, level: int) -> Any:
        """Force times time in normal modes, which the kicks on both sides of a step's end share."""
        components = [part for part in self._dynamics.forces.mforces if part.mts_weights[level] != 0]
        sources = [self._integrator._pdt, *(s for part in components for s in (part._f, part._weight))]
        if level == 0:
            sources += [self._ensemble._has_bias, self._ensemble.bias._f]
        return depend_value("impulse", func=partial(self._impulse, level), dependencies=sources)

    def _impulse(self, level: int) -> np.ndarray:
        forces = self._dynamics.forces
        weights = [component.weight * component.mts_weights[level] for component in forces.mforces]
        if np.count_nonzero(weights) == 1:  # with several, the queue lets them work side by side
            evaluate_in_process(forces.mforces[np.flatnonzero(weights)[0]])
        else:
            forces.mts_forces[level].queue_mts()
        terms = []
        for weight, component, contraction in zip(weights, forces.mforces, forces.mrpc, strict=True):
            if weight:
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

    def _flow(self, run: str, matrices: np.ndarray) -> None:
        """A run of C and O. The internal modes go at its O, where the noise is due, or else at its end."""
        for letter in run:
            if letter == "C":
                self._drift_centroid()
            else:
                self._thermalise(run, matrices)
        if "O" not in run:
            self._mix(run, matrices)
        mark_written(self._nm._pnm)
        if "C" in run:
            mark_written(self._nm._qnm)
            require_finite("positions", dstrip(self._nm._qnm))

    def _mix(self, run: str, matrices: np.ndarray) -> np.ndarray:
        nm = self._nm
        q = dstrip(nm.qnm)[1:] if "C" in run else None
        draw = self._dynamics.prng.gfill if "O" in run else None
        return nm.mixer.apply(matrices, dstrip(nm.pnm)[1:], q, dstrip(nm.beads.sm3)[0], draw)

    def _drift_centroid(self) -> None:
        if self._barostat is not None:
            self._barostat.qcstep()
        else:
            dstrip(self._nm.qnm)[0] += dstrip(self._nm.pnm)[0] * dstrip(self._integrator.qdt_on_m)

    def _thermalise(self, run: str, matrices: np.ndarray) -> None:
        per_mode = self._dynamics.thermostat._thermos
        per_mode[0].step()
        before, after = 0.5 * self._mix(run, matrices)
        per_mode[-1].ethermo += before - after
        if self._barostat is not None:
            self._barostat.thermostat.step()
        p = dstrip(self._nm.pnm)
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
