"""The paper's trajectories, run by i-PI, with m = β = ħ = 1. Each Cartesian coordinate is one trajectory."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import wells
from ipi.engine.simulation import Simulation
from ipi.utils.depend import dstrip
from ipi.utils.nmtransform import mk_nm_matrix, nm_eva

import ipi_cayley

DURATION, TOLERANCE, CRITICAL_SHARE = 100.0, 0.1, 0.98


@dataclass(frozen=True)
class Swarm:
    """Trajectories with thermal starting points. Without a splitting they are RPMD, with one TRPMD."""

    well: str
    propagator: str
    nbeads: int
    dt: float
    count: int = 1002
    splitting: str = ""

    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """Exact thermal samples: free ring polymers with uniform centroids, kept with probability exp(-V)."""
        rng, n, well = np.random.default_rng(2019), self.nbeads, wells.Well(self.well)
        kept = np.empty((n, 0))
        while kept.shape[1] < self.count:
            internal = rng.normal(size=(n - 1, 4000)) / (np.sqrt(n) * nm_eva(n)[1:, None])
            q = rng.uniform(-10, 10, 4000) + mk_nm_matrix(n)[1:].T @ internal
            kept = np.hstack([kept, q[:, rng.random(4000) < np.exp(-well.energy(q).mean(axis=0))]])
        return kept[:, : self.count], np.sqrt(n) * rng.normal(size=(n, self.count))

    def states(self, steps: int) -> Iterator:
        """i-PI's system at the start and after each step."""
        atoms = self.count // 3
        # The paper's friction γ = ω is λ = 0.5, and its centroid has none.
        thermostat = "<thermostat mode='pile_l'><tau>1e15</tau><pile_lambda>0.5</pile_lambda></thermostat>"
        scheme = f"mode='nvt' splitting='{self.splitting}'>{thermostat}" if self.splitting else "mode='nve'>"
        text = f"""<simulation verbosity='quiet'><prng><seed>2019</seed></prng>
          <ffdirect name='well'><pes>custom</pes><pes_path>{wells.__file__}</pes_path>
            <parameters>{{shape: {self.well}}}</parameters><batch_size>{self.nbeads}</batch_size></ffdirect>
          <system>
            <beads natoms='{atoms}' nbeads='{self.nbeads}'><m>{[1] * atoms}</m><names>{["H"] * atoms}</names></beads>
            <cell shape='(3,3)'>[9,0,0,0,9,0,0,0,9]</cell><forces><force forcefield='well'/></forces>
            <ensemble><temperature>1</temperature></ensemble>
            <normal_modes propagator='{self.propagator}' transform='matrix'/>
            <motion mode='dynamics'><fixcom>false</fixcom>
              <dynamics {scheme}<timestep>{self.dt}</timestep></dynamics></motion>
          </system></simulation>"""
        ipi_cayley.register()
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (system,) = Simulation.load_from_xml(text, read_only=True).syslist  # no files, threads or signals
        system.beads.q, system.beads.p = self.start()
        yield system
        for step in range(steps):
            system.motion.step(step)
            yield system

    def energies(self) -> Iterator[np.ndarray]:
        """The ring-polymer Hamiltonian of each trajectory, step by step."""
        well = wells.Well(self.well)
        for system in self.states(round(DURATION / self.dt)):
            p, q = dstrip(system.beads.p), dstrip(system.beads.q)
            bonds = q - np.roll(q, 1, axis=0)
            twice = np.einsum("bt,bt->t", p, p) + self.nbeads**2 * np.einsum("bt,bt->t", bonds, bonds)
            yield (0.5 * twice + well.energy(q).sum(axis=0)) / self.nbeads


def stability(swarm: Swarm, give_up_below: float = 0.0) -> dict:
    """The share of trajectories that keep their energy within 10% for 100 time units."""
    energies = swarm.energies()
    first = next(energies)
    stable = np.ones(swarm.count, bool)
    for energy in energies:
        stable &= np.abs(energy - first) <= TOLERANCE * first
        if not stable.any() or stable.mean() < give_up_below:
            break
    return {"share": stable.mean(), "stable": stable, "initial_energy": first}


def energy_traces(swarm: Swarm) -> dict:
    return {"energy": np.array(list(swarm.energies()))}


def critical_step(job: tuple[Swarm, tuple[float, ...]]) -> dict:
    """The last of the rising steps before the first at which fewer than 98% are stable."""
    swarm, steps = job
    last = np.nan
    for dt in steps:
        if stability(replace(swarm, dt=dt), CRITICAL_SHARE)["share"] < CRITICAL_SHARE:
            break
        last = dt
    return {"step": last}


def autocorrelation(swarm: Swarm) -> dict:
    """Of the centroid, every 0.1 time units up to 10."""
    centroids = [dstrip(system.beads.q).mean(axis=0) for system in swarm.states(round(10 / swarm.dt))]
    products = np.array(centroids[:: round(0.1 / swarm.dt)]) * centroids[0]
    return {"mean": products.mean(axis=1), "error": products.std(axis=1) / np.sqrt(swarm.count)}


def mode_samples(swarm: Swarm) -> dict:
    """Over 770 steps, in units of each mode's thermal width and in the paper's order of modes.

    Displacements for OBABO. BAOAB's thermostat acts a quarter turn from the end of a resonant step, so there
    the coordinate that it never reaches is the momentum.
    """
    omega = swarm.nbeads * nm_eva(swarm.nbeads)
    order = np.argsort(omega.round(9), kind="stable")
    name, stiffness = ("pnm", 1.0) if swarm.splitting == "baoab" else ("qnm", omega[:, None] ** 2 + 1)
    width = np.sqrt(swarm.nbeads / stiffness)
    modes = np.array([(dstrip(getattr(system.nm, name)) / width)[order] for system in swarm.states(770)])
    return {"first": modes[:, :, 0], "mean_square": (modes**2).mean(axis=0), "omega": omega[order]}
