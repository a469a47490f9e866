"""Solves (A + shift I) x = b for many right-hand sides and many shifts at once.

A is Hermitian or real symmetric, and each A + shift is positive definite. The method is the deflated
shifted block CG of Birk and Frommer.
"""

from importlib.metadata import version

from ._functions import Rational, apply_power, apply_rational
from ._results import FunctionResult, NotConverged, Progress, Result, SolverError
from ._solve import solve

__version__ = version("dsblockcg")
__all__ = [
    "FunctionResult",
    "NotConverged",
    "Progress",
    "Rational",
    "Result",
    "SolverError",
    "apply_power",
    "apply_rational",
    "solve",
]
