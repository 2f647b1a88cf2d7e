"""Check that the numbers of a reference fit together. The compiled kernel trusts them, and checks no index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ._angles import BondedAngles
from ._form import MOST_BUMPS, Form
from ._gaps import KINETIC
from ._layout import LONGEST_CUTOFF

if TYPE_CHECKING:
    from ._file import Baseline, Reference

# Each bonded angle of a file of version 1 has this many coefficients.
_TERMS_OF_AN_ANGLE = 12
# No fit gives a number that is larger than this, in atomic units, or a positive one that is smaller than its inverse.
_LARGEST = 1e30


def first_flaw(reference: Reference) -> str:
    """Return the name of the first entry that no fit could have written, or an empty string."""
    return next((name for name, is_sound in _entries(reference) if not is_sound), "")


def _holds(value: Any, shape: tuple[int, ...], least: float = -_LARGEST, most: float = _LARGEST) -> bool:
    """Say whether a value is an array of numbers in this shape, and within these bounds. NaN is within none."""
    array = np.asarray(value)
    return array.dtype.kind in "if" and array.shape == shape and bool(((array >= least) & (array <= most)).all())


def _counts(value: Any, shape: tuple[int, ...], least: int, most: float = _LARGEST) -> bool:
    return _holds(value, shape, least, most) and np.asarray(value).dtype.kind == "i"


def _is_positive(value: Any, shape: tuple[int, ...] = (), most: float = _LARGEST) -> bool:
    return _holds(value, shape, 1 / _LARGEST, most)


def _entries(reference: Reference) -> Iterator[tuple[str, bool]]:
    """Yield each entry's name, and whether it is sound. Each test may rely on those before it."""
    form = reference.form
    yield from form_entries(form)
    nkinds = len(form.kinds)
    yield "coefficients", _holds(reference.coefficients, (form.size,))
    yield "tolerance", _is_positive(reference.tolerance, most=1)
    yield "natoms", _counts(reference.natoms, (), len(form.labels))
    yield "seen", _counts(reference.seen, (nkinds, nkinds, form.intervals.max() + 1), 0, 1)
    for temperature, baseline in (reference.temperature, reference.baseline), *reference.other_temperatures:
        yield "temperature", _is_positive(temperature)
        yield from _baseline_entries(baseline, nkinds)
    if reference.angles is not None:
        yield from _angle_entries(reference.angles, nkinds)


def form_entries(form: Form) -> Iterator[tuple[str, bool]]:
    yield "labels", all(isinstance(each, str) for each in form.labels) and 0 < len(form.labels) == len(set(form.labels))
    yield "elements", all(isinstance(each, str) for each in form.elements) and len(form.elements) == len(form.labels)
    yield "periodic", len(form.periodic) == 3 and all(isinstance(each, bool) for each in form.periodic)
    pairs = (len(form.kinds),) * 2
    yield "cutoff", _is_positive(form.cutoff, most=1.001 * LONGEST_CUTOFF)
    yield "spacing", _is_positive(form.spacing, most=form.cutoff)
    fits_cutoff = _counts(form.intervals, pairs, 0, form.cutoff / form.spacing + 1)
    yield "intervals", fits_cutoff and np.array_equal(form.intervals, form.intervals.T)
    yield "bumps", _counts(form.bumps, pairs, 0, MOST_BUMPS)
    yield "reach", _holds(form.reach, (), 0, LONGEST_CUTOFF) and (form.reach > 0 or not form.has_triplets)
    yield "shortest", _is_positive(form.shortest, pairs)
    yield "widths", _is_positive(form.widths, pairs)


def _baseline_entries(baseline: Baseline, nkinds: int) -> Iterator[tuple[str, bool]]:
    gaps = (KINETIC.start + nkinds,)
    yield "frames", _counts(baseline.frames, (), 0)
    yield "kinetic", _holds(baseline.kinetic, (nkinds,))
    yield "gaps", _holds(baseline.gaps, gaps)
    yield "scatter", _holds(baseline.scatter, gaps, 0)
    yield "residuals", _holds(baseline.residuals, (nkinds,), 0)


def _angle_entries(angles: BondedAngles, nkinds: int) -> Iterator[tuple[str, bool]]:
    yield "radii", _is_positive(angles.radii, (nkinds,), LONGEST_CUTOFF)
    yield "angles", _counts(angles.triples, (len(angles.triples), 3), 0, nkinds - 1)
    yield "coefficients", _holds(angles.coefficients, (_TERMS_OF_AN_ANGLE * len(angles.triples),))
