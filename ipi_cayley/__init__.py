"""The strongly stable Cayley integrator for i-PI.

Public: what `__all__` lists here and in `ipi_cayley.forces`. Every module whose name starts with an
underscore is private. Python imports this file at start-up, so it imports nothing itself.
"""

__version__ = "0.1.0"
__all__ = ["register"]


def register() -> None:
    """Teach i-PI, in this process, the options of ipi-cayley. Calling it again does nothing."""
    # i-PI comes first: importing it can call this function, which must not meet a half-imported plugin.
    import ipi  # noqa: F401

    from .plugin import _hooks

    _hooks.install()
