"""The ways in which a pilot can end without an input to write."""

from .._errors import CayleyError


class NoVerdict(CayleyError):
    """The pilot has found no input that it could vouch for. `reason` says why, and what to do."""


class OutOfBudget(NoVerdict):
    """The pilot could go on with a larger budget."""


class Stopped(CayleyError):
    """The pilot has ended in order, as it was asked to, and can go on."""


class StaleJournal(CayleyError):
    """The work in the journal belongs to other forces, so the pilot cannot go on from it."""


class ClientsLost(Exception):
    """The last client of a socket has gone, and no other has come in time."""
