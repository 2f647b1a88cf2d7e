"""The form in which a checkpoint stores what a run has learned: plain data that JSON can hold.

Its large arrays are base64 of single precision, since i-PI would write them with nine digits and three times the room.
The keys are part of the stored format, which docs/architecture.md lists with its fixtures.
"""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from ._equations import Sample
from ._form import Form
from ._layout import is_sound
from ._learner import Knowledge
from ._terms import MOST_KINDS, Terms

_FIELDS_OF_THE_FORM = "cutoff", "spacing", "reach", "intervals", "bumps", "shortest", "widths"


def _encoded(values: Any) -> str:
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def _decoded(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f4")


def stored_form(knowledge: Knowledge) -> dict[str, Any]:
    terms = knowledge.terms
    samples = knowledge.usual + knowledge.surprises
    return {
        **{name: np.asarray(getattr(terms.form, name)).tolist() for name in ("periodic", *_FIELDS_OF_THE_FORM)},
        "shared": terms.shared.tolist(),
        "bonds": terms.bonds.tolist(),
        "weights": knowledge.weights.tolist(),
        "fitted_to": knowledge.fitted_to.tolist(),
        "checked_to": knowledge.checked_to.tolist(),
        "kinds": "".join(map(str, knowledge.kinds)),  # one digit for each atom
        "coefficients": _encoded(knowledge.coefficients),
        "focus": [sample.focus for sample in samples],
        "cell": _encoded([sample.cell for sample in samples]),
        "positions": _encoded([sample.positions for sample in samples]),
        "forces": _encoded([sample.forces for sample in samples]),
    }


def from_stored_form(content: dict[str, Any]) -> Knowledge:
    """Return the knowledge.

    Raise one of Python's usual errors if it is not fit for the kernel, which checks nothing.
    """
    kinds = np.array([int(digit) for digit in content["kinds"]])
    nkinds = kinds.max() + 1
    fields: dict[str, Any] = {name: np.array(content[name])[()] for name in _FIELDS_OF_THE_FORM}
    form = Form(tuple(map(bool, content["periodic"])), **fields)
    if nkinds > MOST_KINDS or not is_sound(form, nkinds):
        raise ValueError("the form of the surrogate is not one that a run could have chosen")

    shared = np.reshape(content["shared"], (nkinds, nkinds))
    terms = Terms(form, shared, np.array(content["bonds"], int).reshape(-1, 2))
    fitted_to = np.reshape(content["fitted_to"], (nkinds, nkinds))
    coefficients = _decoded(content["coefficients"])
    _, fitted_terms = terms.cut_to(fitted_to)
    if len(coefficients) != len(fitted_terms) or not np.array_equal(fitted_to, fitted_to.T):
        raise ValueError("the coefficients do not fit the form of the surrogate")

    count = len(content["focus"])
    cells = _decoded(content["cell"]).reshape(count, 3, 3)
    positions = _decoded(content["positions"]).reshape(count, 2, len(kinds), 3)
    forces = _decoded(content["forces"]).reshape(count, 2, len(kinds), 3)
    samples = list(map(Sample, cells, positions, forces, content["focus"]))
    return Knowledge(
        kinds=kinds,
        terms=terms,
        weights=np.reshape(content["weights"], nkinds),
        fitted_to=fitted_to,
        checked_to=np.reshape(content["checked_to"], (nkinds, nkinds)),
        coefficients=coefficients,
        usual=tuple(sample for sample in samples if sample.focus < 0),
        surprises=tuple(sample for sample in samples if sample.focus >= 0),
    )
