"""One call's solver handle, with its callbacks."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from ._arrays import Space, numeric, whole_number, working_type
from ._native import ffi, lib
from ._operator import Operator, OperatorLike
from ._results import Array, NotConverged, Progress, check, check_count, describe
from ._workers import Workers

# Beside a thin matrix, the work of a wider block outweighs the products that it saves.
THIN_WIDTH = 4


class Options(TypedDict):
    """What all calls have in common."""

    A_single: OperatorLike | None
    maxiter: int | None
    callback: Callable[[Progress], object] | None
    progress: bool
    verbose: bool
    block_width: int | None
    threads: int | None


def precision_of(space: Space) -> Any:
    return lib.DSBCG_F32 if space.is_single else lib.DSBCG_F64


def new_handle(precision: Any, elements: int, apply: Any) -> Any:
    layout, handle = ffi.new("dsbcg_layout **"), ffi.new("dsbcg_solver **")
    check(lib.dsbcg_layout_new(precision, elements, 1, layout))
    try:
        check(lib.dsbcg_solver_new(layout[0], apply, ffi.NULL, handle))
    finally:
        lib.dsbcg_layout_free(layout[0])
    return handle[0]


def cores() -> int:
    """The library's default, which heeds the affinity mask, a cgroup's quota and the usual variables."""
    never_called, count = ffi.callback("dsbcg_apply_fn", lambda *_: 1), ffi.new("uintptr_t *")
    with ffi.gc(new_handle(lib.DSBCG_F64, 1, never_called), lib.dsbcg_solver_free) as handle:
        check(lib.dsbcg_solver_get_threads(handle, count))
    return int(count[0])


def print_line(_context: Any, line: Any) -> None:
    tqdm.write(f"dsblockcg: {ffi.string(line).decode()}")


class Solver:
    """For A and the columns of B, in a type that holds them and the `others`."""

    def __init__(self, A: OperatorLike, B: ArrayLike, options: Options, others: list[Array]) -> None:
        given = numeric("B", B, (1, 2))
        if len(given) == 0:
            raise ValueError(f"B has the shape {given.shape}, with no rows")
        self.is_vector = given.ndim == 1
        columns = given[:, None] if self.is_vector else given
        check_count("the columns of B", columns.shape[1], lib.DSBCG_MAX_RHS)
        self.sample = np.ones((len(given), 1), working_type("B", given.dtype))
        self.operator = Operator("A", A, self.sample)
        kinds = [np.complex64 for other in others if other.dtype.kind == "c"]
        self.space = Space(len(given), np.result_type(self.operator.dtype, self.sample, *kinds))
        self.sources = self.space.fields(columns)
        self.options = options
        threads = options["threads"]
        self.workers = Workers(cores() if threads is None else whole_number("threads", threads, 1))
        self.handle: Any = None
        self.failure: BaseException | None = None
        self.callbacks: list[Any] = []

    def callback(self, signature: str, function: Callable[..., int | None], failed: int | None = 1) -> Any:
        """Any exception, Ctrl-C too, ends the solve through the callback's code and is raised after it."""

        def keep(_kind: object, error: BaseException, traceback: Any) -> None:
            if self.failure is None:
                self.failure = error.with_traceback(traceback)

        self.callbacks.append(ffi.callback(signature, function, error=failed, onerror=keep))
        return self.callbacks[-1]

    def create(self, operator: Operator, space: Space) -> Any:
        product = operator.on(space, self.workers)

        def apply(_context: Any, count: int, inputs: Any, outputs: Any) -> int:
            if self.failure is not None:
                return 1
            rows = [space.view(inputs[k].data)[: space.n] for k in range(count)]
            for k, image in enumerate(product(rows)):
                field = space.view(outputs[k].data)
                field[: space.n] = image
                field[space.n :] = 0
            return 0

        elements = space.length // 2 if space.is_real else space.length
        return new_handle(precision_of(space), elements, self.callback("dsbcg_apply_fn", apply))

    def set(self, option: str, *values: Any) -> None:
        check(getattr(lib, f"dsbcg_solver_set_{option}")(self.handle, *values))

    def add_single_precision(self, given: OperatorLike) -> None:
        if self.space.is_single:
            raise TypeError(
                f"A_single needs a problem in double precision, but A and B are {self.space.dtype}"
            )
        space = self.space.in_single()
        operator = Operator("A_single", given, self.sample.astype(space.dtype))
        if operator.dtype.kind == "c" and space.is_real:
            raise TypeError(f"A_single is {operator.dtype}, but A and B are real")
        self.set("single_precision", self.create(operator, space), ffi.NULL, ffi.NULL)

    def watch(self, bar: "tqdm[Any] | None", tolerance: float) -> None:
        callback = self.options["callback"]

        def monitor(_context: Any, state: Any) -> int:
            if bar is not None:
                digits = math.log(max(state.residual, tolerance)) / math.log(min(tolerance, 0.5))
                done = min(state.first_rhs + state.block_width * digits, len(self.sources))
                bar.set_postfix_str(f"residual {state.residual:.1e}", refresh=False)
                bar.update(max(0.0, done - bar.n))
            if callback is None:
                return 0
            progress = Progress(
                iteration=state.iteration,
                applications=state.applications,
                first_column=state.first_rhs,
                block_width=state.block_width,
                residual=state.residual,
            )
            answer = callback(progress)
            return int(answer is True or answer is np.True_)

        self.set("monitor", self.callback("dsbcg_monitor_fn", monitor), ffi.NULL)

    @contextmanager
    def opened(self, tolerance: float) -> Iterator[None]:
        """`tolerance` is where the progress bar ends."""
        options = self.options
        with ExitStack() as stack:
            # They refer to this object, and would keep its fields until the next collection.
            stack.callback(self.callbacks.clear)
            stack.callback(self.workers.close)
            self.handle = self.create(self.operator, self.space)
            stack.callback(lib.dsbcg_solver_free, self.handle)
            self.set("real", self.space.is_real)
            self.set("operator_cost", self.operator.cost)
            self.set("threads", self.operator.default_threads())
            if self.operator.is_thin:
                self.set("block_width", THIN_WIDTH)
            for setter, name, value, least in [
                ("max_iterations", "maxiter", options["maxiter"], 0),
                ("block_width", "block_width", options["block_width"], 1),
                ("threads", "threads", options["threads"], 1),
            ]:
                if value is not None:
                    self.set(setter, whole_number(name, value, least))
            if options["A_single"] is not None:
                self.add_single_precision(options["A_single"])
            if options["verbose"]:
                self.set("log", self.callback("dsbcg_log_fn", print_line, failed=None), ffi.NULL)
            bar = None
            if options["progress"]:
                form = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
                bar = stack.enter_context(tqdm(total=len(self.sources), bar_format=form))
            if bar is not None or options["callback"] is not None:
                self.watch(bar, tolerance)
            yield
            if bar is not None:
                bar.n = len(self.sources)

    def conclude(self, status: int) -> NotConverged | None:
        """Raises what went wrong. A shortfall is returned, since it still needs its result."""
        failure, self.failure = self.failure, None
        if failure is not None:
            raise failure
        check(status)
        return NotConverged(*describe(status)) if status > 0 else None

    def residuals(self, count: int) -> tuple[Array, Array]:
        """The iterated and the true ones, by shift and column."""
        found = np.zeros((2, count, len(self.sources)))
        values = ffi.new("double[2]")
        for shift, column in np.ndindex(found.shape[1:]):
            check(lib.dsbcg_solver_get_system(self.handle, shift, column, ffi.NULL, values, values + 1))
            found[:, shift, column] = list(values)
        return found[0], found[1]

    def count(self, name: str) -> int:
        value = ffi.new("uint64_t *")
        check(lib.dsbcg_solver_get_count(self.handle, getattr(lib, f"DSBCG_COUNT_{name.upper()}"), value))
        return int(value[0])

    def counts(self) -> dict[str, int]:
        return {name: self.count(name) for name in ("iterations", "applications", "single_applications")}

    def ritz_range(self) -> tuple[float, float]:
        values = ffi.new("double[2]")
        check(lib.dsbcg_solver_get_ritz_range(self.handle, values, values + 1))
        return values[0], values[1]
