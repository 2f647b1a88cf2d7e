"""Ship the start-up hook; everything else is declared in setup.cfg."""

import os

from setuptools import setup
from setuptools.command.build_py import build_py

# Lower case, so that Python reads it after the `__editable__` file that makes the package importable.
# Python 3.15 and later take the `.start` file, and then skip the import line of the `.pth` file, which they deprecate.
HOOKS = "ipi_cayley_autoload.pth", "ipi_cayley_autoload.start"


class BuildWithHook(build_py):
    """Put the hook at the top of site-packages, which `data_files` cannot do."""

    def run(self) -> None:
        super().run()
        # An editable wheel ignores build_lib: it is assembled in install_lib.
        target = self.get_finalized_command("install").install_lib if self.editable_mode else self.build_lib
        self.mkpath(target)
        for hook in HOOKS:
            self.copy_file(hook, os.path.join(target, hook), preserve_mode=False)


setup(cmdclass={"build_py": BuildWithHook})
