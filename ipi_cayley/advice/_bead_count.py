"""The error that comes from the number of beads, and how many would remove it."""

from __future__ import annotations

import math
from typing import Any

from ipi.utils import nmtransform

from ..theory._beads import bead_bias, trotter_beads
from ._recommend import two_digits_down
from ._scheme import Scheme
from ._table import ECO_MARGIN, STATICS, WAVENUMBER

TOLERANCE = 0.01
# Beyond this frequency, in kT/ħ, i-PI's fit takes seconds. One bead for each kT/ħ is then enough.
_LONGEST_SEARCH = 40


def eco_beads(highest: float, fitted: float) -> int:
    if fitted > _LONGEST_SEARCH:
        return math.ceil(fitted)
    for nbeads in range(max(1, int(0.7 * fitted)), math.ceil(fitted) + 4):
        if abs(bead_bias(nbeads * nmtransform.eco_eva(nbeads, fitted), highest)) <= TOLERANCE:
            break
    return nbeads


def add_beads(entry: dict[str, Any], scheme: Scheme, wavenumber: float) -> None:
    """At the lowest temperature, which needs the most."""
    kt = min(scheme.temperatures)
    if not kt > 0:
        return
    highest = wavenumber * WAVENUMBER / kt
    coldest = min((ring for span in scheme.closed for ring in span), key=lambda ring: ring.omega.max())
    bias = entry["bead_bias"] = bead_bias(coldest.omega / kt, highest)
    needed = entry["beads_needed"]
    needed["trotter"], fitted = trotter_beads(highest, TOLERANCE), two_digits_down(ECO_MARGIN * wavenumber)
    obstacle = scheme.bars_eco or "dynamics, whose springs it would change" * (entry["purpose"] != STATICS)
    if not hasattr(nmtransform, "eco_eva"):
        obstacle = "this version of i-PI"
    if not obstacle:
        needed["eco"] = eco_beads(highest, fitted * WAVENUMBER / kt)
    if abs(bias) <= TOLERANCE:
        return
    note = f"For 1% of the quantum limit, use {needed['trotter']} beads"
    if obstacle:
        note += f". 'eco' needs fewer, but does not go with {obstacle}."
    elif needed["eco"] < needed["trotter"]:
        tag = f'<frequencies style="eco" units="inversecm">[{fitted:g}]</frequencies>'
        note += f", or {needed['eco']} with {tag} in <normal_modes>."
    entry["notes"].append(note.removesuffix(".") + ".")
