"""The things that the plugin attaches to the objects of a simulation that selects us."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..host._attached import Attachment

if TYPE_CHECKING:  # an input that does not select us must not pay for these imports
    from ..host._force_failures import Failures
    from ..sampled._sampler import Sampler
    from ..watch._guard import Guard

# On a simulation: what watches its run.
GUARD: Attachment[Guard] = Attachment("_cayley_guard")
# On a simulation whose force fields are borrowed: the place where those already report their failures.
BORROWED_FAILURES: Attachment[Failures] = Attachment("_cayley_failures")
# On a simulation and its input: the sentence that tells how an old input was carried over.
MIGRATION: Attachment[str] = Attachment("_cayley_migration")
# On a simulation: the parsed tags of its force fields, each with its name.
FORCEFIELD_TAGS: Attachment[list[tuple[str, Any]]] = Attachment("_cayley_forcefield_tags")

# On a system with sampled beads: its surrogate and its estimate.
SAMPLER: Attachment[Sampler] = Attachment("_cayley_sampler")
# On an unbound system: the text of what another run has learned.
INHERITED: Attachment[str] = Attachment("_cayley_inherited")

# On a force field: the function that every list of its results passes through.
RESULT_CHECK: Attachment[Callable[[list[Any]], None]] = Attachment("_cayley_check")
# On a force field: for each of its members that waits for full batches, the function that evaluates a partial one.
BATCH_FINISHERS: Attachment[list[Callable[..., None]]] = Attachment("_cayley_batches")
