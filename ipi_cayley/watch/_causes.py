"""Name the likely causes of too much heat or of an explosion. Only those that can apply to the input are listed."""

from __future__ import annotations

from collections import deque

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants, unit_to_user

from .._names import CAPPED_BCOCB
from ..host._parts import has_coloured_temperature
from ..host._protocols import IpiDynamics, IpiSystem
from ..theory._limits import CELL_TURN
from ..theory._maps import CAPPED_CAYLEY, STRONG_CAYLEY
from ..theory._splitting import CONSTANT_PRESSURE

# The barostat is the first suspect if the cell's oscillation turns by more than this angle in one step, in radians.
# That is twice what `tune` allows.
_QUICK_CELL = 2 * CELL_TURN
# The angle is the median over this many latest steps, so that an explosion's own last steps do not decide it.
_CELL_STEPS = 64


def _femtoseconds(time: float) -> str:
    return f"{unit_to_user('time', 'femtosecond', time):.3g} fs"


class Causes:
    """Knows what can go wrong in one dynamics. Call `follow_cell` after each step."""

    def __init__(self, system: IpiSystem, dynamics: IpiDynamics) -> None:
        self._system = system
        self._dynamics = dynamics
        self._barostat = dynamics.barostat if dynamics.enstype in CONSTANT_PRESSURE else None
        self._momenta = np.array(dstrip(dynamics.barostat.p)) if hasattr(self._barostat, "p") else None
        self._squared_turns: deque[float] = deque(maxlen=_CELL_STEPS)
        # A checkpoint is in i-PI's own units, so only a structure file can be in the wrong ones.
        positions = [source for kind, source in system.init.queue if kind == "positions"]
        self.may_have_wrong_units = system.simul.step == 0 and not (positions and positions[-1].mode == "chk")

    def follow_cell(self) -> None:
        """Note how hard the cell was pushed. In equilibrium, the mean square of that gives its frequency."""
        if self._barostat is None or self._momenta is None:
            return
        before = self._momenta
        self._momenta = np.array(dstrip(self._barostat.p))
        thermal = self._barostat.m[0] * Constants.kb * self._barostat.temp
        self._squared_turns.append(float(np.max((self._momenta - before) ** 2) / thermal))

    @property
    def cell_is_quick(self) -> bool:
        # The median of a squared normal number is 0.455 of its mean.
        return bool(self._squared_turns) and float(np.median(self._squared_turns)) / 0.455 > _QUICK_CELL**2

    def barostat_cure(self) -> str:
        """Return a clause that asks for a slower barostat, or an empty string if there is none."""
        return f"lengthen the barostat's <tau> ({_femtoseconds(self._barostat.tau)})" if self._barostat else ""

    def sentences(self) -> str:
        """Return the likely cause of heat or of an explosion with its cure, and then the other possible ones."""
        step = _femtoseconds(self._dynamics.dt)
        shorten = f"shorten <timestep>{f', or use splitting={CAPPED_BCOCB!r}' if self._cap_would_help() else ''}"
        if self.cell_is_quick:
            first = f"The likely cause is a cell that oscillates too fast for the time step ({step})"
            return f"{first}: {self.barostat_cure()} severalfold, or {shorten}."
        others = [self.barostat_cure()] if self._barostat else []
        others.append("check that the force code is converged, and that its forces match its energy")
        first = f"The likely cause is a time step ({step}) too long for the fastest vibration: {shorten}"
        return f"{first}. If it is short already, {', or '.join(others)}."

    def _cap_would_help(self) -> bool:
        nm = self._system.nm
        is_capped_bcocb = nm.propagator == CAPPED_CAYLEY and self._dynamics.splitting == "baoab"
        is_ours = nm.propagator in (STRONG_CAYLEY, CAPPED_CAYLEY)
        return is_ours and nm.nbeads > 1 and not is_capped_bcocb and not has_coloured_temperature(self._dynamics)
