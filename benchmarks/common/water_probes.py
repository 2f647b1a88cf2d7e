"""What the water benchmarks read from a running system, beside i-PI's properties, and what they make of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from ase.units import Bohr
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

from ipi_cayley.step._constraints import centroid_scale

RADII = np.linspace(0, 4.8, 121)  # Å


def _molecules(values: Any) -> np.ndarray:
    """(..., molecule, atom, axis)"""
    values = dstrip(values)
    return values.reshape(*values.shape[:-1], -1, 3, 3)


def _centres(system: Any) -> tuple[np.ndarray, float]:
    """The molecules' centres of mass, and twice their kinetic energy. No stiff bond acts on them."""
    masses, scale = _molecules(system.beads.m3)[0], np.broadcast_to(centroid_scale(system.nm), system.beads.pc.shape)
    momenta = _molecules(dstrip(system.beads.pc) / scale).sum(axis=1)
    moving = (masses / _molecules(scale) ** 2).sum(axis=1)
    return (masses * _molecules(system.beads.qc)).sum(axis=1) / masses.sum(axis=1), (momenta**2 / moving).sum()


def motion(system: Any) -> dict:
    """The centres in Å, the directions from H to H, and the temperature of the translations."""
    (centres, twice_kinetic), atoms = _centres(system), _molecules(system.beads.qc)
    axes = atoms[:, 1] - atoms[:, 2]
    return {
        "centres": centres * Bohr,
        "axes": axes / np.linalg.norm(axes, axis=1, keepdims=True),
        "translation": unit_to_user("temperature", "kelvin", twice_kinetic / (centres.size - 3)),
        "centroid": unit_to_user("temperature", "kelvin", system.properties["temperature(nm=0)"][0]),
    }


def pressure(system: Any) -> dict:
    """i-PI's `pressure_cv`, and the pressure on whole molecules, in MPa; the density in g/cm³."""
    (centres, twice_kinetic), beads = _centres(system), system.beads
    inside = ((_molecules(beads.q) - centres[:, None]) * _molecules(system.forces.f)).sum()
    molecular = (twice_kinetic + (dstrip(system.forces.vir).trace() - inside) / beads.nbeads) / (3 * system.cell.V)
    return {
        "pressure": unit_to_user("pressure", "megapascal", system.properties["pressure_cv"][0]),
        "molecular": unit_to_user("pressure", "megapascal", molecular),
        "density": unit_to_user("density", "g/cm3", system.properties["density"][0]),
    }


def velocities(system: Any) -> dict:
    """Of the centroids of H, as `v_centroid` writes them."""
    return {"velocities": _molecules(dstrip(system.beads.pc) / dstrip(system.beads.m3)[0])[:, 1:].astype("f4").ravel()}


def structure(system: Any) -> dict:
    """The radial distributions of one bead, in a cubic cell."""
    atoms, edge = _molecules(system.beads.q)[0] * Bohr, system.cell.h[0, 0] * Bohr
    shells, found = 4 * np.pi / 3 * np.diff(RADII**3), {}
    for name, others in ("OO", atoms[:, 0]), ("OH", atoms[:, 1:].reshape(-1, 3)):
        d = atoms[:, None, 0] - others
        distances = np.linalg.norm(d - edge * np.rint(d / edge), axis=2)
        found[name] = np.histogram(distances[distances > 0], RADII)[0] / shells * edge**3 / distances.size
    return found


def _slope(result: dict, rows: slice, of_lag: Callable[[int], float]) -> float:
    """Per ps, between lags of 0.5 and 1.5 ps, or shorter ones if the run is too short for those."""
    times = result["time"][rows] / 1000
    interval = times[1] - times[0]
    long = min(round(1.5 / interval), len(times) * 4 // 5)
    short = max(1, long // 3)
    return (of_lag(long) - of_lag(short)) / ((long - short) * interval)


def diffusion(result: dict, rows: slice = slice(None)) -> float:
    """In Å²/ps, from the mean square displacement. It is not corrected for the size of the box."""
    centres = result["centres"][rows] - result["centres"][rows].mean(axis=1, keepdims=True)
    return _slope(result, rows, lambda lag: ((centres[lag:] - centres[:-lag]) ** 2).mean() / 2)


def rotation(result: dict, rows: slice = slice(None)) -> float:
    """The rate, per ps, at which the second Legendre correlation of the H-H direction decays."""
    axes = result["axes"][rows]
    return _slope(result, rows, lambda lag: -np.log(1.5 * ((axes[lag:] * axes[:-lag]).sum(axis=2) ** 2).mean() - 0.5))
