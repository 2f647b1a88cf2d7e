"""The folders of the package import each other in one direction only, as docs/architecture.md lists them."""

import re

import pytest
from harness import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text()
ORDER = re.findall(r"(?m)^\| `(\w+)/` \|", PAGE)
FOLDERS = sorted(path.parent.name for path in ROOT.glob("ipi_cayley/*/__init__.py"))


def test_the_page_lists_every_folder():
    assert sorted(ORDER) == FOLDERS


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_those_listed_above_it(folder):
    source = "".join(path.read_text() for path in ROOT.glob(f"ipi_cayley/{folder}/*.py"))
    imported = set(re.findall(r"from (?:\.\.|ipi_cayley\.)([a-z]\w*)", source))
    assert imported <= set(ORDER[: ORDER.index(folder) + 1])
