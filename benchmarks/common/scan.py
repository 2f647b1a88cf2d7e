"""Run many independent jobs on all cores, with progress, keeping each result so that a scan resumes."""

from __future__ import annotations

import hashlib
import multiprocessing
import os
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from ipi_cayley._launcher import ONE_THREAD

Job = TypeVar("Job", bound=Hashable)
Result = dict[str, Any]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(function: Callable[[Job], Result], job: Job, path: Path) -> None:
    draft = path.with_suffix(".draft.npz")
    np.savez_compressed(draft, **function(job))
    draft.replace(path)


def scan(function: Callable[[Job], Result], jobs: Iterable[Job], folder: Path, label: str) -> dict[Job, Result]:
    """The arrays that `function` returns for each job. A job is known by its `repr`."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {job: folder.resolve() / f"{hashlib.sha256(repr(job).encode()).hexdigest()[:16]}.npz" for job in jobs}
    missing = [job for job, path in paths.items() if not path.exists()]
    if missing:
        os.environ.update(ONE_THREAD)  # for the workers, which import NumPy afresh
        pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"))
        try:
            futures = [pool.submit(_work, function, job, paths[job]) for job in missing]
            done = len(paths) - len(missing)
            for future in tqdm(as_completed(futures), label, total=len(paths), initial=done, unit="run"):
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
    results = {}
    for job, path in paths.items():
        with np.load(path) as stored:
            results[job] = dict(stored)
    return results
