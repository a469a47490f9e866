"""Bad input, shortfalls, exceptions and interrupts."""

import inspect
import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from typing import Any

import numpy as np
import pytest
import scipy.sparse

import dsblockcg

EYE, ONES = np.eye(4), np.ones(4)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ({"A": np.eye(5)}, ValueError, r"A has the shape \(5, 5\), but B has 4 rows"),
        ({"A": ONES}, ValueError, "A has the shape"),
        ({"A": None}, TypeError, "A has the type object"),
        ({"A": lambda block: block[1:]}, ValueError, r"A returned the shape \(3, 1\)"),
        ({"B": ["a"] * 4}, TypeError, "B has the type"),
        ({"B": ONES.astype(np.longdouble)}, TypeError, "B has the type"),
        ({"B": [[1, 2], [3]]}, ValueError, "B is not a rectangular"),
        ({"B": np.ones((4, 1, 1))}, ValueError, "B has the shape"),
        ({"B": []}, ValueError, "no rows"),
        ({"B": scipy.sparse.eye(4)}, TypeError, "B must be dense"),
        ({"shifts": [1j]}, TypeError, "shifts must be real"),
        ({"shifts": [1, 2], "rtol": [1e-3] * 3}, ValueError, "3 entries for 2 shifts"),
        ({"rtol": 0}, ValueError, "rtol must be above 0"),
        ({"x0": np.ones(3)}, ValueError, "x0 has the shape"),
        ({"modes": EYE}, TypeError, "modes must be the pair"),
        ({"modes": ([1, 1], EYE[:2])}, ValueError, r"modes\[1\] has the shape"),
        ({"modes": ([1, 1], 2 * EYE[:, :2])}, dsblockcg.SolverError, "not orthonormal"),
        ({"maxiter": 1.5}, TypeError, "maxiter must be a whole number"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"A_single": 2 * EYE}, dsblockcg.SolverError, "not the same operator"),
        ({"A_single": EYE + 0j}, TypeError, "A_single is complex"),
        ({"B": np.nan * ONES}, dsblockcg.SolverError, "NaN"),
        ({"shifts": -2}, dsblockcg.SolverError, "not positive definite"),
    ],
)
def test_bad_input_is_named(arguments: dict[str, Any], kind: type, words: str) -> None:
    with pytest.raises(kind, match=words):
        dsblockcg.solve(**{"A": EYE, "B": ONES, **arguments})


@pytest.mark.parametrize("columns", [1, 3])
def test_a_matrix_that_is_not_hermitian_is_named(typed: Any, columns: int) -> None:
    A = typed.A + (0.02 * np.eye(len(typed.A), k=1)).astype(typed.A.dtype)
    with pytest.raises(dsblockcg.SolverError, match="Hermitian"):
        dsblockcg.solve(A, typed.B[:, :columns], rtol=typed.rtol)


def test_a_shortfall_carries_a_result_to_resume_from(real: Any) -> None:
    with pytest.raises(dsblockcg.NotConverged, match="limit of 10") as caught:
        dsblockcg.solve(real.A, real.B, rtol=1e-10, maxiter=10)
    shortfall = pickle.loads(pickle.dumps(caught.value))
    assert shortfall.status == "DSBCG_ITERATION_LIMIT" and shortfall.result.iterations == 10
    assert 1e-10 < shortfall.result.residuals.max() < 1
    x = dsblockcg.solve(real.A, real.B, rtol=1e-10, x0=shortfall.result.x).x
    assert real.errors(x, np.reciprocal).max() < 1e-8


def test_a_callback_sees_progress_and_can_stop(real: Any, capsys: pytest.CaptureFixture[str]) -> None:
    seen = []
    result = dsblockcg.solve(real.A, real.B, callback=seen.append, progress=True)
    assert [state.iteration for state in seen] == list(range(1, result.iterations + 1))
    assert seen[-1].residual <= 1e-5 < seen[0].residual and "100%" in capsys.readouterr().err
    with pytest.raises(dsblockcg.NotConverged) as caught:
        dsblockcg.solve(real.A, real.B, callback=lambda state: state.iteration == 3)
    assert caught.value.status == "DSBCG_STOPPED" and caught.value.result.iterations == 3


@pytest.mark.parametrize("place", ["A", "A_single", "callback"])
def test_an_exception_comes_back_as_itself(real: Any, place: str) -> None:
    error, calls = LookupError("no links"), []

    def failing(argument: Any) -> Any:
        calls.append(place)
        if len(calls) == 5:
            raise error
        return None if place == "callback" else real.A @ argument

    with pytest.raises(LookupError) as caught:
        dsblockcg.solve(**{"A": real.A, "B": real.B, place: failing})
    assert caught.value is error and len(calls) == 5 and caught.traceback[-1].name == "failing"


def test_ctrl_c_stops_a_solve_and_the_next_one_works(real: Any) -> None:
    n = 200_000
    slow = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    for delay in (0.1, 0.15, 0.2):
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            dsblockcg.solve(slow, np.random.default_rng(1).random((n, 3)), threads=2)
    signal.signal(signal.SIGINT, previous)
    assert real.errors(dsblockcg.solve(real.A, real.B, rtol=1e-10).x, np.reciprocal).max() < 1e-8


def test_the_library_starts_no_threads_beside_blas() -> None:
    diagonal = np.linspace(1, 2, 400_000)[:, None]

    def threads_during(**options: Any) -> int:
        counts = []

        def count(_: dsblockcg.Progress) -> None:
            counts.append(len(set(os.listdir("/proc/self/task")) - before))

        before = set(os.listdir("/proc/self/task"))
        dsblockcg.solve(lambda block: diagonal * block, diagonal, callback=count, **options)
        return max(counts)

    assert threads_during() == 0 and threads_during(threads=2) > 0
    assert threads_during(threads=1024) <= len(os.sched_getaffinity(0))


def test_too_many_shifts_are_refused_before_they_take_memory() -> None:
    shifts = np.zeros(10**6)
    tracemalloc.start()
    with pytest.raises(dsblockcg.SolverError, match="the limit is 1024"):
        dsblockcg.solve(EYE, ONES, shifts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * shifts.nbytes


def test_a_memory_error_gives_advice_that_python_can_follow() -> None:
    program = """
import resource, numpy, dsblockcg
B = numpy.ones((10**6, 8))
taken = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 5 * B.nbytes, resource.RLIM_INFINITY))
dsblockcg.solve(lambda block: 2 * block, B, block_width=8)
"""
    message = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "MemoryError" in message and "smaller block_width" in message and "memory limit" not in message


def test_the_default_threads_are_the_librarys(monkeypatch: pytest.MonkeyPatch) -> None:
    from dsblockcg._solver import cores

    # Under a cgroup's quota, the affinity mask has more cores than the process gets.
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(1000))
    assert cores() <= os.cpu_count()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores() == 1


@pytest.mark.parametrize("function", [dsblockcg.solve, dsblockcg.apply_power, dsblockcg.apply_rational])
def test_help_shows_a_short_signature(function: Any) -> None:
    assert len(str(inspect.signature(function))) < 600
