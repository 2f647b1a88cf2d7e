"""The surrogate: the cheap potential that a run with sampled beads learns from its own force calls. Private.

It need not be a good potential, since the sampled beads supply whatever it misses. The better it is, the fewer force
calls that takes. Everything in this folder is in atomic units. Other folders use only the names below.

| Name | Use |
| --- | --- |
| `element_of`, `kinds_of` | Sort the atoms into the kinds that the terms tell apart. |
| `Sample`, `Learner` | Offer the results of force calls, and fit. |
| `Knowledge` | All that was learned. `stored_form` and `from_stored_form` turn it into plain data, and back. |
| `Surrogate`, `Results` | Evaluate the energy, the forces and the virial of each bead. |
| `bonds_to_test`, `periodicity_allowed` | Find out whether the costly forces have bonds that cannot break. |
| `Neighbours` | The surrogate's list of close atoms, which others may reuse. |
"""

from ._edges import Results
from ._equations import Sample
from ._fixed_bonds import bonds_to_test
from ._kept_pairs import Neighbours
from ._layout import element_of
from ._learner import Knowledge, Learner, Surrogate, periodicity_allowed
from ._stored import from_stored_form, stored_form
from ._terms import kinds_of

__all__ = [
    "Knowledge",
    "Learner",
    "Neighbours",
    "Results",
    "Sample",
    "Surrogate",
    "bonds_to_test",
    "element_of",
    "from_stored_form",
    "kinds_of",
    "periodicity_allowed",
    "stored_form",
]
