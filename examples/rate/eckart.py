"""An i-PI potential: each atom on its own meets a symmetric Eckart barrier along x, like that of H + H₂."""

import numpy as np

__DRIVER_NAME__ = "eckart"
__DRIVER_CLASS__ = "Eckart"

# The height of 0.425 eV and the width, in atomic units.
HEIGHT, WIDTH = 0.425 / 27.211386, 0.734


class Eckart:
    def __init__(self, **_: object) -> None:
        pass

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> tuple:
        slope, forces = np.tanh(positions[:, 0] / WIDTH), np.zeros(positions.shape)
        energies = HEIGHT * (1 - slope**2)
        forces[:, 0] = 2 * energies * slope / WIDTH
        return energies.sum(), forces, np.zeros((3, 3)), ""
