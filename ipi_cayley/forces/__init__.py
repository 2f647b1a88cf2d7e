"""The q-TIP4P/F water model, for ASE and for i-PI. Public: `QTIP4PF`."""

from ._calculator import QTIP4PF

__all__ = ["QTIP4PF"]
