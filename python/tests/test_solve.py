"""Solutions against dense solves, for every kind of operator and array."""

import re
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh

import dsblockcg

SHIFTS = [0.1, 0.0, -0.02]
KINDS = {
    "array": np.asarray,
    "csr": scipy.sparse.csr_array,
    "lil": scipy.sparse.lil_matrix,
    "operator": lambda A: LinearOperator(A.shape, lambda v: A @ v, dtype=A.dtype),
    "function": lambda A: lambda block: A @ block,
}


def dense_solve(A: np.ndarray, B: np.ndarray, shifts: list[float]) -> np.ndarray:
    return np.array([np.linalg.solve(A + shift * np.eye(len(A)), B) for shift in shifts])


@pytest.mark.parametrize("kind", KINDS)
def test_solutions_and_residuals_in_every_type(typed: Any, kind: str) -> None:
    A, B = typed.A, typed.B
    result = dsblockcg.solve(KINDS[kind](A), B, SHIFTS, rtol=typed.rtol)
    assert result.x.shape == (3, *B.shape) and result.x.dtype == B.dtype
    exact = dense_solve(A, B, SHIFTS)
    condition = 2 / 0.03
    assert np.linalg.norm(result.x - exact) <= condition * typed.rtol * np.linalg.norm(exact)
    x = result.x.astype(exact.dtype)
    residuals = np.linalg.norm(B - A @ x - np.reshape(SHIFTS, (3, 1, 1)) * x, axis=1) / np.linalg.norm(
        B, axis=0
    )
    assert residuals.max() <= typed.rtol
    np.testing.assert_allclose(result.residuals, residuals, atol=0.03 * typed.rtol)


@pytest.mark.parametrize("shifts", [None, 0.5, [0.5], [0.5, 1], []])
@pytest.mark.parametrize("columns", [0, slice(1), slice(3), slice(0)])
def test_axes_follow_the_arguments(real: Any, shifts: Any, columns: Any) -> None:
    B = real.B[:, columns]
    result = dsblockcg.solve(real.A, B, shifts, rtol=1e-12)
    assert result.x.shape == np.shape(shifts) + B.shape
    assert result.residuals.shape == np.shape(shifts) + B.shape[1:]
    exact = dense_solve(real.A, B, np.ravel(0 if shifts is None else shifts))
    np.testing.assert_allclose(result.x, exact.reshape(result.x.shape), atol=1e-9)


def test_arrays_as_users_have_them(typed: Any) -> None:
    expected = dsblockcg.solve(typed.A, typed.B, rtol=typed.rtol).x
    for form in [
        np.asfortranarray,
        lambda array: np.repeat(array, 2, axis=0)[::2],
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.broadcast_to(np.asfortranarray(array), array.shape),
        lambda array: array.astype(array.dtype.newbyteorder()),
    ]:
        B = form(typed.B)
        x = dsblockcg.solve(form(typed.A), B, rtol=typed.rtol).x
        np.testing.assert_allclose(x, expected, atol=200 * typed.rtol)
        np.testing.assert_array_equal(B, typed.B)


def test_lists_integers_and_mixed_types(real: Any) -> None:
    np.testing.assert_allclose(dsblockcg.solve([[2, 1], [1, 2]], [4, 5], rtol=1e-12).x, [1, 2])
    np.testing.assert_allclose(dsblockcg.solve([[4]], [[2, 0, 6]], rtol=1e-12).x, [[0.5, 0, 1.5]])
    B = real.B + 1j * real.B[::-1]
    for A, sources in [(real.A, B), (real.A.astype("f"), real.B), (real.A + 0j, real.B.astype("f"))]:
        for kind in KINDS.values():
            x = dsblockcg.solve(kind(A), sources, rtol=1e-12).x
            assert x.dtype == np.result_type(A, sources)
            np.testing.assert_allclose(x, dense_solve(A, sources, [0])[0], atol=1e-9)


def test_a_real_operator_gets_whole_real_blocks_and_may_overwrite_them(real: Any) -> None:
    seen = set()

    def in_place(block: np.ndarray) -> np.ndarray:
        seen.add((block.shape, block.dtype.name))
        block[:] = real.A @ block
        return block

    for width in (1, 3):
        x = dsblockcg.solve(in_place, real.B, rtol=1e-10, block_width=width).x
        assert real.errors(x, np.reciprocal).max() < 1e-8
    assert ((151, 3), "float64") in seen and {name for _, name in seen} == {"float64"}


def test_a_dense_matrix_is_not_copied() -> None:
    A = np.diag(np.linspace(1, 2, 1000))
    tracemalloc.start()
    dsblockcg.solve(A, np.ones(1000, complex))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 10


def test_guesses_modes_and_single_precision_save_work(typed: Any) -> None:
    def solve(**options: Any) -> dsblockcg.Result:
        result = dsblockcg.solve(typed.A, typed.B[:, :1], [0, 0.01], rtol=typed.rtol, **options)
        exact = dense_solve(typed.A, typed.B[:, :1], [0, 0.01])
        assert np.linalg.norm(result.x - exact) <= 40 * typed.rtol * np.linalg.norm(exact)
        return result

    plain = solve()
    guess = plain.x.copy()
    assert solve(x0=guess).iterations == 0
    assert solve(x0=guess[0]).iterations > 0
    np.testing.assert_array_equal(guess, plain.x)
    values, vectors = np.linalg.eigh(typed.A)
    assert solve(modes=(values[:90], vectors[:, :90])).iterations < 0.6 * plain.iterations
    if typed.rtol < 1e-8:
        single = np.complex64 if typed.A.dtype.kind == "c" else np.float32
        mixed = solve(A_single=typed.A.astype(single))
        assert mixed.single_applications > 0.5 * mixed.applications
        rounded = (values[:90], vectors[:, :90].astype(single))
        # With two shifts, correcting both would cost what the modes save on so short a solve.
        options = {"rtol": typed.rtol, "A_single": typed.A.astype(single)}
        deflated = dsblockcg.solve(typed.A, typed.B[:, 0], modes=rounded, **options)
        assert deflated.iterations < dsblockcg.solve(typed.A, typed.B[:, 0], **options).iterations


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_a_large_stencil_gives_the_same_bits_on_any_number_of_threads(dtype: type) -> None:
    n = 70_001
    A = scipy.sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n), dtype=np.float32)
    parts = np.random.default_rng(1).standard_normal((2, n, 7))
    B = (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)
    one, three = (dsblockcg.solve(A, B, 0.5, rtol=1e-5, threads=threads).x for threads in (1, 3))
    assert one.dtype == dtype and np.array_equal(one, three)
    assert np.all(np.linalg.norm(B - A @ one - 0.5 * one, axis=0) <= 1e-5 * np.linalg.norm(B, axis=0))


def test_modes_as_eigsh_returns_them() -> None:
    A = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(501, 501), format="csc")
    b = np.random.default_rng(1).standard_normal(501)
    result = dsblockcg.solve(A, b, rtol=1e-8, modes=eigsh(A, 60, sigma=0))
    assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)
    assert result.applications < 0.5 * dsblockcg.solve(A, b, rtol=1e-8).applications


def test_staggered_propagators_in_a_u1_field() -> None:
    extent, masses = 12, np.array([0.02, 0.1, 0.5])
    links = np.exp(0.4j * np.random.default_rng(1).standard_normal((2, extent, extent, 1)))
    links[1, 1::2] *= -1

    def dslash(block: np.ndarray) -> np.ndarray:
        field = block.reshape(extent, extent, -1)
        hops = (U * np.roll(field, -1, mu) - np.roll(U.conj() * field, 1, mu) for mu, U in enumerate(links))
        return sum(hops).reshape(block.shape) / 2

    points = np.eye(extent**2)[:, :4]
    x = dsblockcg.solve(lambda block: -dslash(dslash(block)), points, masses**2, rtol=1e-11).x
    exact = dense_solve(dslash(np.eye(extent**2)), points, masses)
    for mass, solution, propagator in zip(masses, x, exact, strict=True):
        np.testing.assert_allclose(mass * solution - dslash(solution), propagator, atol=1e-8)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_in_the_docs_runs(page: str) -> None:
    blocks = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / page).read_text(), re.DOTALL)
    names: dict[str, Any] = {}
    exec("".join(blocks), names)
    assert names["result"].residuals.max() <= 1e-8


def test_verbose_tells_what_was_decided(capsys: pytest.CaptureFixture[str]) -> None:
    A, B = np.diag(np.arange(1.0, 201)), np.random.default_rng(1).standard_normal((200, 3))
    quiet = dsblockcg.solve(A, B)
    assert capsys.readouterr() == ("", "")
    told = dsblockcg.solve(A, B, verbose=True)
    assert "width: 3 sources share" in "".join(capsys.readouterr())
    assert np.array_equal(quiet.x, told.x)


def test_the_result_counts_the_modes_and_dropped_ones_warn() -> None:
    values, b = np.arange(1.0, 201), np.ones(200)
    assert dsblockcg.solve(np.diag(values), b, modes=(values[:5], np.eye(200)[:, :5])).low_modes == 5
    with pytest.warns(RuntimeWarning, match="not the lowest"):
        assert dsblockcg.solve(np.diag(values), b, modes=(values[-5:], np.eye(200)[:, -5:])).low_modes == 0


def test_a_separate_sloppy_solution_does_not_depend_on_the_other_columns() -> None:
    A, B = np.diag(np.arange(1.0, 201)), np.random.default_rng(1).standard_normal((200, 3))

    def moves_by(separate: bool) -> float:
        x, y = (dsblockcg.solve(A, B[:, [0, k]], rtol=1e-2, separate_sources=separate).x for k in (1, 2))
        return float(np.linalg.norm(x[:, 0] - y[:, 0]) / np.linalg.norm(x[:, 0]))

    assert moves_by(True) < 1e-12 < 1e-4 < moves_by(False)
