"""Prints what each problem of a fixed set costs, and fails if a speed-up costs more than it may.

A cost counts applications of the operator, and one in single precision as half. The lattice operators and the
Matrix Market files need the folder DSBCG_TEST_DATA.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, eigsh, lobpcg

import dsblockcg
from lattice import Array
from problems import Family, generated, measured

Modes = tuple[Array, Array]

# What a speed-up may cost, over the plain solve.
MODES_AND_GUESSES = 1.15
MIXED = 1.3
MIXED_ON_A_LATTICE = 1.05
MIXED_PER_SYSTEM = 5
# The applications that inspect a call's modes. Their use takes one more for each source, as each guess does.
MODE_INSPECTION = 6
# Those that improve one guess a little, before a run from zero takes over.
GUESS_PROBE = 4


def multi_shift_cg(A: Any, b: Array, shift: float, rtol: float) -> int:
    """Its applications, which are those of CG for the lowest shift."""
    r = b.copy()
    p, square, steps = r.copy(), np.vdot(r, r).real, 0
    goal = rtol**2 * square
    while square > goal:
        image = A @ p + shift * p
        r -= square / np.vdot(p, image).real * image
        before, square, steps = square, np.vdot(r, r).real, steps + 1
        p = r + square / before * p
    return steps


def noise(random: np.random.Generator, A: Any, *columns: int) -> Array:
    real, imaginary = random.standard_normal((2, A.shape[0], *columns))
    return np.asarray(real + 1j * imaginary if A.dtype.kind == "c" else real)


def ends_of_spectrum(A: Any, count: int, random: np.random.Generator) -> tuple[Modes, Modes]:
    """The lowest and the highest modes."""
    if A.shape[0] >= 2000:
        start = noise(random, A)
        # ARPACK can stall on a multiple eigenvalue, which leaves the dense solver.
        with suppress(ArpackNoConvergence):
            highest = eigsh(A, count, v0=start, tol=1e-8)
            return eigsh(A, count, which="SA", v0=start, ncv=4 * count + 20), highest
    values, vectors = np.linalg.eigh(A @ np.eye(A.shape[0]))
    return (values[:count], vectors[:, :count]), (values[-count:], vectors[:, -count:])


def modes_of(A: Any, count: int, random: np.random.Generator) -> Iterator[tuple[str, Modes]]:
    """From real eigensolvers, well and badly used."""
    (values, vectors), highest = ends_of_spectrum(A, count, random)
    yield "exact", (values, vectors)
    rounded = vectors.astype(np.complex64 if A.dtype.kind == "c" else np.float32)
    yield "rounded", (values, rounded)
    kept = np.delete(np.argsort(values), np.s_[1 : count // 2])
    yield "rounded, some missing", (values[kept], rounded[:, kept])
    yield "from the wrong end", highest
    yield "values times 1e-6", (1e-6 * values, vectors)
    yield "values with a mass", (values + 0.03 * values.max(), vectors)
    for steps in (30, 100, 300):
        yield (
            f"{steps} steps of LOBPCG",
            lobpcg(A, noise(random, A, count), largest=False, tol=1e-14, maxiter=steps),
        )


@dataclass
class Task:
    A: Any
    B: Array
    shifts: list[float]
    rtol: float

    def solve(self, **options: Any) -> tuple[Array, float]:
        """The solutions, whose residuals it checks, and their cost."""
        rtol = options.pop("rtol", self.rtol)
        found = dsblockcg.solve(self.A, self.B, self.shifts, rtol=rtol, threads=1, block_width=8, **options)
        for x, shift in zip(found.x, self.shifts, strict=True):
            residuals = np.linalg.norm(self.B - self.A @ x - shift * x, axis=0) / np.linalg.norm(
                self.B, axis=0
            )
            if not np.all(residuals <= 1.01 * rtol):
                sys.exit(f"a residual of {residuals.max():e} was called converged to {rtol:e}")
        return found.x, found.applications - 0.5 * found.single_applications

    def guesses(self, exact: Array, random: np.random.Generator) -> Iterator[tuple[str, Array]]:
        for digits in (0.3, 0.6, 0.8):
            yield f"solved to {self.rtol**digits:.0e}", self.solve(rtol=self.rtol**digits)[0]
            yield f"scaled by 1 + {self.rtol**digits:.0e}", exact * (1 + self.rtol**digits)
        yield "with noise", exact * (1 + self.rtol**0.7 * random.standard_normal(exact.shape))
        yield "of the lowest shift", exact[0]
        nearby = Task(self.A, self.B + 0.01 * noise(random, self.A, self.B.shape[1]), self.shifts, self.rtol)
        yield "for a nearby source", nearby.solve()[0]
        yield "for nearby shifts", Task(self.A, self.B, [1.1 * x for x in self.shifts], self.rtol).solve()[0]


def judge(family: Family, random: np.random.Generator, parts: list[str]) -> int:
    """Returns how many speed-ups cost too much."""
    counts = family.mode_counts if "modes" in parts else ()
    modes = [(f"{k} modes, {name}", pair) for k in counts for name, pair in modes_of(family.A, k, random)]
    failures = 0
    for sources, shifts, rtol in family.tasks:
        task, systems = Task(family.A, noise(random, family.A, sources), shifts, rtol), sources * len(shifts)
        baseline = sum(multi_shift_cg(task.A, b, min(shifts), rtol) for b in task.B.T)
        exact, plain = task.solve()
        title = f"{family.name}, {sources} x {len(shifts)} to {rtol:.0e}"
        print(f"{title:48} {'plain':32} {plain:8.0f} {plain / baseline:8.2f}")

        trials: list[tuple[str, dict[str, Any], float]] = []
        if "mixed" in parts:
            most = (
                (MIXED_ON_A_LATTICE * plain)
                if family.is_lattice
                else MIXED * plain + MIXED_PER_SYSTEM * systems
            )
            trials.append(("mixed precision", {"A_single": family.A_single}, most))
        most = MODES_AND_GUESSES * plain
        trials += [(name, {"modes": pair}, most + MODE_INSPECTION + sources) for name, pair in modes]
        if "guesses" in parts:
            trials += [
                (f"guesses {name}", {"x0": x}, most + systems + GUESS_PROBE)
                for name, x in task.guesses(exact, random)
            ]
        for name, options, most in trials:
            try:
                cost = task.solve(**options)[1]
            except dsblockcg.SolverError as error:
                if "modes" not in options or error.status != "DSBCG_ERROR_INVALID_ARGUMENT":
                    raise
                print(f"{title:48} {name:32}  refused")
                continue
            failures += cost > most
            remark = "  TOO MUCH" if cost > most else ""
            print(
                f"{title:48} {name:32} {cost:8.0f} {cost / baseline:8.2f} {cost / plain:8.2f}{remark}",
                flush=True,
            )
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only a few small problems")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1, help="other sizes, and other lattices")
    parser.add_argument(
        "--parts", nargs="*", choices=["mixed", "modes", "guesses"], default=["mixed", "modes", "guesses"]
    )
    parser.add_argument("--only", default="", help="a part of an operator's name")
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    scale = given.scale * (0.3 if given.quick else 1)
    families = generated(np.random.default_rng(given.seed), scale, given.quick)
    if folder := os.environ.get("DSBCG_TEST_DATA"):
        families = chain(families, measured(Path(folder), scale, given.quick))
    else:
        print("SKIPPED: the lattice operators and the Matrix Market files, since DSBCG_TEST_DATA is not set")
    print(f"{'operator, sources x shifts':48} {'solve':32} {'cost':>8} {'over CG':>8} {'over plain':>8}")
    chosen = (family for family in families if given.only in family.name)
    if failures := sum(judge(family, np.random.default_rng(given.seed), given.parts) for family in chosen):
        sys.exit(f"{failures} speed-ups cost too much")


main()
