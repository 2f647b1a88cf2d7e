"""Force fields and the socket client. Public: `QTIP4PF`."""

from ._calculator import QTIP4PF

__all__ = ["QTIP4PF"]
