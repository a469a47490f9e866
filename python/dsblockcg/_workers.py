"""Threads for SciPy's sparse products, each of which uses one core and releases the interpreter."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ._results import Array


def cores() -> int:
    """Those of this process, or fewer if the variables that the library heeds say so."""
    asked = (os.environ.get(name, "").split(",")[0] for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"))
    counts = [int(count) for count in asked if count.strip().isdecimal() and int(count) > 0]
    return min([len(os.sched_getaffinity(0)), *counts])


class Workers:
    """The calling thread is one of them. The others start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool = ThreadPoolExecutor(max(1, count - 1))

    def map(self, function: Callable[[Array], Array], fields: list[Array]) -> Iterator[Array]:
        # The other threads get copies, since after Ctrl-C they may outlive the library's fields.
        jobs = {k: self.pool.submit(function, x.copy()) for k, x in enumerate(fields) if k % self.count}
        for k, field in enumerate(fields):
            yield jobs.pop(k).result() if k in jobs else function(field)

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
