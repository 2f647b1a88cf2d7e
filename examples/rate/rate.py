"""The RPMD rate of crossing an Eckart barrier at 1000 K, against the exact quantum rate. Run it in this folder.

The rate is that of quantum transition-state theory times a recrossing factor. The first comes from the mean force on
centroids that are held along the way, and the second from trajectories that start on the dividing surface. The atoms
do not feel each other, so one run of many atoms stands for many runs. All numbers are in atomic units.
"""

import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
from eckart import HEIGHT, WIDTH
from scipy.integrate import quad, simpson

MASS, KT = 1061.0, 1000 * 3.1668152e-06
# The dividing surface is put beside the top of the barrier on purpose, so that the recrossing factor matters.
SURFACE = -0.2
# So many atoms are held at each of these places, and so many more on the surface.
PLACES, AT_EACH, ON_THE_SURFACE = np.linspace(-4, SURFACE, 39), 10, 3000


def run(name: str) -> None:
    with open(f"{name}.log", "w") as log:
        subprocess.run([sys.executable, "-m", "ipi_cayley", "run", f"{name}.xml"], check=True, stdout=log)


def along_x(path: str) -> np.ndarray:
    """Return the x components in a trajectory, with a row for each frame."""
    return np.array([frame.positions[:, 0] for frame in ase.io.read(path, ":", format="xyz")])


def exact_factor() -> float:
    """Return the quantum rate over the classical one, from Eckart's formula for the transmission."""

    def transmission(energy: float) -> float:
        wave = np.cosh(2 * np.pi * WIDTH * np.sqrt(2 * MASS * energy))
        return (wave - 1) / (wave + np.cosh(np.pi * np.sqrt(8 * MASS * HEIGHT * WIDTH**2 - 1)))

    return quad(lambda energy: transmission(energy) * np.exp((HEIGHT - energy) / KT) / KT, 0, HEIGHT + 40 * KT)[0]


held = np.repeat(PLACES, AT_EACH)
atoms = [f"H {x} 0 0" for x in (*held, *[SURFACE] * ON_THE_SURFACE)]
Path("start.xyz").write_text("\n".join([str(len(atoms)), "# CELL(abcABC): 99 99 99 90 90 90", *atoms, ""]))

run("constrained")
forces = along_x("constrained.f.xyz")[3:, : len(held)].mean(axis=0).reshape(len(PLACES), AT_EACH)
barriers = -simpson(forces, x=PLACES, axis=0)  # of the free energy, once from each set of atoms
static = np.exp((HEIGHT - barriers.mean()) / KT)

run("recrossing")
velocities, ends = along_x("recrossing.v.xyz")[0, len(held) :], along_x("recrossing.x.xyz")[-1, len(held) :]
fluxes, forward = velocities * (ends > SURFACE), np.maximum(velocities, 0)
recrossing = fluxes.sum() / forward.sum()
relative_errors = (
    barriers.std(ddof=1) / np.sqrt(AT_EACH) / KT,
    np.linalg.norm(fluxes - recrossing * forward) / fluxes.sum(),
)

rate = static * recrossing
print("Each rate is given over that of classical transition-state theory at the top of the barrier.")
print(f"Quantum transition-state theory: {static:.3f} +- {static * relative_errors[0]:.3f}")
print(f"Recrossing factor:               {recrossing:.3f} +- {recrossing * relative_errors[1]:.3f}")
print(f"RPMD:                            {rate:.3f} +- {rate * np.hypot(*relative_errors):.3f}")
print(f"Exact:                           {exact_factor():.3f}")
