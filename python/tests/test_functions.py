"""Powers and rational functions against the eigendecomposition."""

from typing import Any

import numpy as np
import pytest

import dsblockcg


@pytest.mark.parametrize("p", [0.5, -0.5, -0.125])
@pytest.mark.parametrize("interval", [None, (0.04, 2.1)])
def test_a_power_is_within_its_bound(typed: Any, p: float, interval: Any) -> None:
    rtol = 10 * typed.rtol
    result = dsblockcg.apply_power(typed.A, typed.B, p, interval=interval, rtol=rtol)
    assert result.x.dtype == typed.B.dtype and result.interval[0] < 0.05 and result.interval[1] > 2
    assert np.all(typed.errors(result.x, lambda x: x**p) <= result.error_bounds)
    assert result.error_bounds.max() <= rtol


def test_a_rational_function_is_within_its_bound(typed: Any) -> None:
    r = dsblockcg.Rational(0.5, [1, 2], [0.1, 1])
    result = dsblockcg.apply_rational(typed.A, typed.B, r, rtol=10 * typed.rtol)
    assert np.all(typed.errors(result.x, lambda x: 0.5 + 1 / (x + 0.1) + 2 / (x + 1)) <= result.error_bounds)
    assert result.error_bounds.max() <= 10 * typed.rtol


def test_one_vector_and_zeros(real: Any) -> None:
    root = dsblockcg.apply_power(real.A, real.B[:, 0], 0.5, rtol=1e-9, A_single=real.A.astype("f"))
    assert root.error_bounds.shape == ()
    twice = dsblockcg.apply_power(real.A, root.x, 0.5, rtol=1e-9, interval=root.interval)
    np.testing.assert_allclose(twice.x, real.A @ real.B[:, 0], atol=1e-7)
    assert not dsblockcg.apply_power(real.A, 0 * real.B, 0.5).x.any()


def test_a_wrong_interval_is_a_shortfall(real: Any) -> None:
    with pytest.raises(dsblockcg.NotConverged, match="interval") as caught:
        dsblockcg.apply_power(real.A, real.B, -0.5, interval=(0.5, 2.1))
    assert caught.value.status == "DSBCG_OUTSIDE_INTERVAL" and caught.value.result.x.shape == real.B.shape


def test_bad_arguments_are_named(real: Any) -> None:
    with pytest.raises(ValueError, match="p must"):
        dsblockcg.apply_power(real.A, real.B, 1.5)
    with pytest.raises(ValueError, match="interval must"):
        dsblockcg.apply_power(real.A, real.B, 0.5, interval=(1, 2, 3))
    with pytest.raises(ValueError, match="2 residues for 1 shifts"):
        dsblockcg.apply_rational(real.A, real.B, dsblockcg.Rational(0, [1, 2], [1]))
