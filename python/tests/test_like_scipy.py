"""Whatever SciPy's cg takes gives its answer."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
import scipy.ndimage
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, eigsh

import dsblockcg

N = 60
WEIGHTS = np.linspace(1, 5, N)
B = np.random.default_rng(1).standard_normal((N, 3))


def smooth(vector: np.ndarray) -> np.ndarray:
    return scipy.ndimage.convolve1d(vector, [-1.0, 2.5, -1.0], mode="wrap")


def into_one_buffer() -> LinearOperator:
    buffer = np.empty(N)
    return LinearOperator((N, N), lambda v: np.multiply(WEIGHTS, v.ravel(), out=buffer), dtype=float)


class Subclass(LinearOperator):
    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return smooth(vector)


OPERATORS: dict[str, Callable[[], Any]] = {
    "convolution": lambda: LinearOperator((N, N), smooth, dtype=float),
    "product": lambda: LinearOperator((N, N), lambda v: WEIGHTS * v),
    "one buffer": into_one_buffer,
    "shape and matvec": lambda: SimpleNamespace(shape=(N, N), matvec=lambda v: WEIGHTS * v),
    "subclass": lambda: Subclass(float, (N, N)),
    "sum": lambda: 2 * LinearOperator((N, N), smooth, dtype=float) + aslinearoperator(np.eye(N)),
    "adjoint": lambda: Subclass(float, (N, N)) @ LinearOperator((N, N), smooth, smooth, dtype=float).T,
    "wrong matmat": lambda: LinearOperator((N, N), smooth, matmat=smooth, dtype=float),
    "np.matrix": lambda: np.diag(WEIGHTS).view(np.matrix),
}


@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("columns", [0, slice(1), slice(3)])
@pytest.mark.parametrize("has_guess", [False, True])
def test_operators_written_for_vectors(kind: str, columns: Any, has_guess: bool) -> None:
    A, b = OPERATORS[kind](), B[:, columns]
    expected = np.array([cg(A, column, rtol=1e-13)[0] for column in B.T]).T[:, columns]
    x = dsblockcg.solve(A, b, rtol=1e-11, x0=b / 3 if has_guess else None).x
    np.testing.assert_allclose(x, expected, atol=1e-8)


def test_a_matmat_gets_the_blocks() -> None:
    widths = []

    def matmat(block: np.ndarray) -> np.ndarray:
        widths.append(block.shape[1])
        return WEIGHTS[:, None] * block

    A = 2 * LinearOperator((N, N), lambda v: WEIGHTS * v, matmat=matmat, dtype=float)
    np.testing.assert_allclose(dsblockcg.solve(A, B, rtol=1e-11, block_width=3).x, B / WEIGHTS[:, None] / 2)
    assert widths.count(3) > 10


@pytest.mark.parametrize("x0", [np.ones((N, 1)), np.ones((1, N)), "Mb", 1.0])
def test_a_guess_of_another_form_is_named(x0: Any) -> None:
    with pytest.raises((ValueError, TypeError), match="x0 has the"):
        dsblockcg.solve(np.eye(N), B[:, 0], x0=x0)


def test_modes_of_a_complex_matrix_with_repeated_eigenvalues() -> None:
    random = np.random.default_rng(2)
    unitary = np.linalg.qr(random.standard_normal((N, N)) + 1j * random.standard_normal((N, N)))[0]
    spectrum = np.concatenate([[0.001] * 3, [0.002] * 3, np.linspace(1, 2, N - 6)])
    A = unitary * spectrum @ unitary.conj().T
    values, vectors = eigsh(A, 6, sigma=0, v0=np.ones(N, complex))
    # ARPACK's own overlaps vary with its version.
    vectors[:, 0] += 0.5 * vectors[:, 1 + np.argmin(abs(values[1:] - values[0]))]
    vectors[:, 0] /= np.linalg.norm(vectors[:, 0])
    given = vectors.copy()
    result = dsblockcg.solve(A, B[:, 0], rtol=1e-10, modes=(values, vectors))
    np.testing.assert_allclose(result.x, np.linalg.solve(A, B[:, 0]), atol=1e-6)
    # CG's bound for the spectrum [1, 2].
    assert result.low_modes == 6 and result.iterations <= 14
    assert np.array_equal(given, vectors)
