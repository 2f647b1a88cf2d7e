import os

# Before NumPy loads: the tests run side by side.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import gc
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from ipi.utils.softexit import softexit

import ipi_cayley

ipi_cayley.register()
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    max_examples=40,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# i-PI builds thousands of small objects for each input, and the collector would spend as long again on them.
gc.freeze()
gc.set_threshold(200_000)


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """An empty working folder; afterwards, no trace of i-PI's global state and no process left running."""
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    started, initialise = [], subprocess.Popen.__init__

    def remember(process, *args, **kwargs):
        initialise(process, *args, **kwargs)
        started.append(process)

    monkeypatch.setattr(subprocess.Popen, "__init__", remember)
    yield
    for process in started:
        process.kill()
    for _, running in softexit.tlist:
        running[0] = False
    softexit.__init__()
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def prefix():
    """A private prefix for UNIX sockets, short enough for a socket's path."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield f"{folder}/"


@pytest.fixture
def address():
    """A socket name of our own under the default prefix, the only one that LAMMPS and i-PI 3.1.12 know."""
    name = f"cayley-test-{os.getpid()}"
    yield name
    Path(f"/tmp/ipi_{name}").unlink(missing_ok=True)


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
