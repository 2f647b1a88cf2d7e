"""Harmonic wells as a custom i-PI potential, and an input that uses them."""

from __future__ import annotations

import contextlib
import io
import warnings

import numpy as np
from ipi.engine.simulation import Simulation

import ipi_cayley

__DRIVER_NAME__ = "springs"
__DRIVER_CLASS__ = "Springs"


class Springs:
    """Each atom has a well of stiffness `stiff` along one axis, in turn, and of stiffness `soft` along the others."""

    def __init__(self, stiff: float, soft: float, **_: object) -> None:
        self.pattern, self.minus_stiffness = -np.where(np.eye(3), stiff, soft), np.empty((0, 3))

    def __call__(self, cell: np.ndarray, q: np.ndarray) -> tuple:
        if len(self.minus_stiffness) != len(q):
            self.minus_stiffness = np.resize(self.pattern, q.shape)
        forces = q * self.minus_stiffness
        virial = q.T @ forces
        return -0.5 * virial.trace(), forces, virial, ""


def load_quietly(text: str) -> Simulation:
    """With no files, threads or signals."""
    ipi_cayley.register()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Simulation.load_from_xml(text, custom_verbosity="quiet", read_only=True)


def load(
    atoms: int,
    nbeads: int,
    stiffness: tuple[float, float],
    modes: str,
    motion: str,
    ensemble: str = "",
    forces: str = "",
) -> Simulation:
    """A simulation with m = β = ħ = 1 that has opened no file. The string arguments are pieces of XML."""
    text = f"""<simulation verbosity='quiet' threading='false'><prng><seed>5</seed></prng>
      <ffdirect name='well'><pes>custom</pes><pes_path>{__file__}</pes_path>
        <parameters>{{stiff: {stiffness[0]}, soft: {stiffness[1]}}}</parameters></ffdirect>
      <system>
        <beads natoms='{atoms}' nbeads='{nbeads}'><m>{[1] * atoms}</m><names>{["H"] * atoms}</names></beads>
        <cell shape='(3,3)'>[3,0,0,0,3,0,0,0,3]</cell><forces>{forces or "<force forcefield='well'/>"}</forces>
        <ensemble><temperature>1</temperature>{ensemble}</ensemble>
        <normal_modes {modes}/><motion mode='dynamics'>{motion}</motion>
      </system></simulation>"""
    simulation = load_quietly(text)
    (system,) = simulation.syslist
    system.beads.p = np.sqrt(nbeads) * simulation.prng.gvec((nbeads, 3 * atoms))
    return simulation
