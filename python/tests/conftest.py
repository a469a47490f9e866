"""Small dense problems, whose eigendecomposition is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest


@dataclass
class Problem:
    A: np.ndarray
    B: np.ndarray
    rtol: float

    def function(self, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.A.astype(np.result_type(self.A, float)))
        return vectors @ (f(values)[:, None] * (vectors.conj().T @ self.B))

    def errors(self, x: np.ndarray, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        exact = self.function(f)
        return np.linalg.norm(x - exact, axis=0) / np.linalg.norm(exact, axis=0)


def make_problem(dtype: type, n: int) -> Problem:
    """Its spectrum is [0.05, 2]."""
    random = np.random.default_rng(n)
    draw = random.standard_normal((n, n + 3))
    if np.dtype(dtype).kind == "c":
        draw = draw + 1j * random.standard_normal(draw.shape)
    vectors = np.linalg.qr(draw[:, :n])[0]
    A = vectors * np.geomspace(0.05, 2, n) @ vectors.conj().T
    rtol = 1e-4 if np.finfo(dtype).bits == 32 else 1e-10
    return Problem(((A + A.conj().T) / 2).astype(dtype), draw[:, n:].astype(dtype), rtol)


@pytest.fixture(params=[(dtype, n) for dtype in "fdFD" for n in (150, 151)], ids=str)
def typed(request: pytest.FixtureRequest) -> Problem:
    """In each of the four types, with an even and an odd order."""
    return make_problem(*request.param)


@pytest.fixture
def real() -> Problem:
    return make_problem(np.float64, 151)
