"""An i-PI potential for the tests: a spring on each entry of the cell, and no force on the atoms."""

import numpy as np

__DRIVER_NAME__ = "elastic_cell"
__DRIVER_CLASS__ = "ElasticCell"


class ElasticCell:
    def __init__(self, stiffness, edge, **_):
        self.stiffness, self.rest = float(stiffness), float(edge) * np.eye(3)

    def __call__(self, cell, positions):
        stretch = cell - self.rest
        virial = -self.stiffness * stretch @ cell.T
        return self.stiffness / 2 * (stretch**2).sum(), np.zeros_like(positions), virial, ""
