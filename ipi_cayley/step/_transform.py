"""The change between beads and normal modes, in i-PI's order and signs.

For n beads, mode k is Σⱼ qⱼ cos(2πjk/n) if k ≤ n/2, and Σⱼ qⱼ sin(2πjk/n) otherwise, each normalised. An open path has
the modes Σⱼ qⱼ cos(πk(j + ½)/n). Both transforms are orthogonal.
"""

from __future__ import annotations

import numpy as np

# From this many beads on, the FFT beats a matrix product.
_FFT_FROM = 192
# OpenBLAS wakes its threads for a product of more multiplications than this. For a small matrix that is a
# loss, and a large one when force clients keep the other cores busy.
_ONE_THREAD = 2**18


def _product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return `matrix @ columns`, in slices that are too small to wake the threads of OpenBLAS."""
    width = _ONE_THREAD // matrix.size
    if not 64 <= width < columns.shape[1]:
        return matrix @ columns
    result = np.empty(columns.shape)
    for first in range(0, columns.shape[1], width):
        np.matmul(matrix, columns[:, first : first + width], out=result[:, first : first + width])
    return result


class Transform:
    """Stands in for i-PI's `fft` and `matrix` transforms, with whichever method is faster.

    `open_columns` are the coordinates of the atoms with open paths.
    """

    def __init__(self, nbeads: int, open_columns: np.ndarray) -> None:
        self._nbeads = nbeads
        self._open = open_columns
        mode, bead = np.ogrid[:nbeads, :nbeads]
        is_real = (2 * mode) % nbeads == 0
        self._norm = np.where(is_real, 1.0, np.sqrt(2.0)) / np.sqrt(nbeads)
        self._matrix = None
        if nbeads < _FFT_FROM:
            angle = 2 * np.pi / nbeads * (mode * bead % nbeads)
            self._matrix = self._norm * np.where(2 * mode <= nbeads, np.cos(angle), np.sin(angle))
        if len(open_columns):
            norm = np.where(mode == 0, 1.0, np.sqrt(2.0)) / np.sqrt(nbeads)
            self._open_matrix = norm * np.cos(np.pi / nbeads * mode * (bead + 0.5))

    def b2nm(self, beads: np.ndarray, scale: float | np.ndarray = 1.0) -> np.ndarray:
        """Return the normal modes of an array of beads, times `scale`: one factor, or a column with one for each."""
        beads = np.asarray(beads)
        half = self._nbeads // 2
        if self._matrix is not None:
            modes = _product(scale * self._matrix, beads)
        else:
            spectrum = np.fft.rfft(beads, axis=0)
            modes = np.empty(beads.shape)
            norm = scale * self._norm
            np.multiply(spectrum.real, norm[: half + 1], out=modes[: half + 1])
            np.multiply(spectrum.imag[1 : self._nbeads - half], norm[:half:-1], out=modes[:half:-1])
        if len(self._open):
            modes[:, self._open] = scale * self._open_matrix @ beads[:, self._open]
        return modes

    def nm2b(self, modes: np.ndarray) -> np.ndarray:
        """Return the beads of an array of normal modes."""
        modes = np.asarray(modes)
        half = self._nbeads // 2
        if self._matrix is not None:
            beads = _product(self._matrix.T, modes)
        else:
            spectrum = np.zeros((half + 1, modes.shape[1]), complex)
            np.multiply(modes[: half + 1], 1 / self._norm[: half + 1], out=spectrum.real)
            np.multiply(modes[:half:-1], 1 / self._norm[:half:-1], out=spectrum.imag[1 : self._nbeads - half])
            beads = np.fft.irfft(spectrum, self._nbeads, axis=0)
        if len(self._open):
            beads[:, self._open] = self._open_matrix.T @ modes[:, self._open]
        return beads
