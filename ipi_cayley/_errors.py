"""The errors that users are meant to read."""


class CayleyError(SystemExit, ValueError):
    """An error whose message names a cause and its cure.

    Left uncaught, even inside the unmodified `i-pi`, it prints its message without a traceback and ends the process
    with status 1. A script can catch it as a `ValueError`.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(f"ipi-cayley: {reason}")
        self.reason = reason


class NotFinite(CayleyError):
    """Some numbers are not finite. `what` names them, and `source` is the force field that gave them, if one did."""

    def __init__(self, what: str, source: str = "") -> None:
        super().__init__(f"the {what} are not finite.")
        self.what = what
        self.source = source
