"""The words that ipi-cayley adds to i-PI's input, and how to tell that a system uses them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .theory._maps import CAP, CAPPED_CAYLEY, STRONG_CAYLEY

if TYPE_CHECKING:
    from .host._protocols import IpiSystem

BCOCB, CAPPED_BCOCB = "bcocb", "capped_bcocb"
# Each of our splittings is `baoab` with this propagator.
SHORTHANDS = {BCOCB: STRONG_CAYLEY, CAPPED_BCOCB: CAPPED_CAYLEY}
FRICTION_TAG, MASSES_TAG = "pile_max_frequency", "sampling_masses"
# The attribute of a <force>, and the tag in which a checkpoint keeps what such a run has learned.
SAMPLED_BEADS, STATE_TAG = "sampled_beads", "sampled_beads_state"
TEMPERATURE_PROPERTY = "thermostat_temperature"
# With sampling masses, the header of a properties file describes `time` by this sentence.
NOMINAL_TIME = "The nominal time, under sampling masses."
WATER_PES = "qtip4pf"


def respelled(typed: str, names: Iterable[str]) -> str:
    """Return the one of `names` that `typed` spells in another case or with other separators, or else `typed`."""
    letters = "".join(filter(str.isalnum, typed.lower()))
    return next((name for name in names if name.replace("_", "") == letters), typed)


def bare_label(label: str) -> str:
    """Return a label without the primes at its ends, as in H5'. i-PI drops them in every checkpoint."""
    return label.strip("'")


def selects_us(system: IpiSystem) -> bool:
    return system.nm.propagator in CAP


def is_our_subclass(nm: object) -> bool:
    """Say whether these normal modes are `CayleyNormalModes`, without the cost of importing that class."""
    return hasattr(nm, "is_cayley")


def sampled_beads_of(force: Any) -> int:
    """Return the attribute `sampled_beads` of one of i-PI's unbound force components, or 0 if it has none."""
    return getattr(force, SAMPLED_BEADS, 0)


def has_sampled_beads(system: IpiSystem) -> bool:
    return any(map(sampled_beads_of, system.fcomp))


def names_propagator(parsed: Any) -> bool:
    """Say whether the input of a system spells its propagator out, as opposed to taking the default."""
    return parsed.normal_modes._explicit and parsed.normal_modes.propagator._explicit


def spell_out(parsed: Any, nm: Any, dynamics: list[Any]) -> None:
    """Replace a splitting such as `capped_bcocb` by `baoab` and its propagator, as checkpoints have it.

    A splitting that contradicts the system's own propagator is left as it is, to be refused later.
    """
    settled = names_propagator(parsed)
    for each in dynamics:
        propagator = SHORTHANDS.get(each.splitting)
        if propagator is not None and (not settled or nm.propagator == propagator):
            each.splitting = "baoab"
            nm.propagator = propagator
            settled = True
