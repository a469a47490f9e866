"""Threads for SciPy's sparse products, each of which uses one core and releases the interpreter."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ._results import Array


class Workers:
    """The calling thread is one of them. The others start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = min(count, os.cpu_count() or 1)
        self.pool = ThreadPoolExecutor(max(1, self.count - 1))

    def map(self, function: Callable[[Array], Array], fields: list[Array]) -> Iterator[Array]:
        # The other threads get copies, since after Ctrl-C they may outlive the library's fields.
        jobs = {k: self.pool.submit(function, x.copy()) for k, x in enumerate(fields) if k % self.count}
        for k, field in enumerate(fields):
            yield jobs.pop(k).result() if k in jobs else function(field)

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
