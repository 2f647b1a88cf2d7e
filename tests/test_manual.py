"""The README's commands run, the manual's Python runs, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from harness import ROOT, run

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *ROOT.glob("patches/*.md"),
    *ROOT.glob("benchmarks/*/*.md"),
    *sorted(ROOT.glob("docs/**/*.md")),
]
# .ci/run runs the README's installing lines as they stand. Here, what follows the install is cut short.
SHORTER = {"demo": ["--steps", "50"], "-n": ["--collect-only", "-q", str(ROOT / "tests/theory")]}


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())


@pytest.fixture(autouse=True)
def examples(isolated):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.slow
@pytest.mark.parametrize("line", "".join(blocks(ROOT / "README.md", "sh")).splitlines())
def test_readme_command(line):
    command, *arguments = shlex.split(line.rpartition("&&")[2], comments=True)
    out, _ = run(Path(command).name, *arguments, *SHORTER.get(arguments[0], []))
    assert re.search("BCOCB|tests collected", out)


@pytest.mark.parametrize(
    "code", [code for page in PAGES for code in blocks(page, "python")], ids=lambda code: code[:20]
)
def test_python_in_the_manual(code):
    assert run(None, "-W", "error::UserWarning", "-c", code)[1] == ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
