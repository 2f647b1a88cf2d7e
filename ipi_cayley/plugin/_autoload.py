"""Register the plugin when, and only if, this process imports i-PI.

The `.pth` file, or from Python 3.15 on the `.start` file, runs this in every Python process of the environment.
So import nothing but `os` and `sys` here.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType


class _Watcher:
    """An import finder that leaves the finding to the others, and adds a step to the loading of `ipi`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> "ModuleSpec | None":
        if name != "ipi":
            return None
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, None) for finder in others)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: "ModuleType") -> None:
                load(module)
                if module.__name__ == "ipi":
                    _register()

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec


def _register() -> None:
    try:
        from ipi_cayley import register

        register()
    except Exception as error:  # noqa: BLE001  (a fault of ours must not stop a stock run)
        print(f"ipi-cayley: not loaded, so i-PI will reject its options ({error!r}).", file=sys.stderr)


def watch() -> None:
    """Register the plugin as soon as i-PI is imported. Python may run a `.pth` line twice, which does no harm."""
    if os.environ.get("IPI_CAYLEY_AUTOLOAD") == "0":
        return
    if "ipi" in sys.modules:
        _register()
    elif not any(isinstance(finder, _Watcher) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Watcher())
