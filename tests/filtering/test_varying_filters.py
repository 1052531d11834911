"""Filters whose coefficients change each sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.engine import varying_references as reference
from tests.support import assert_close, noise


def test_constant_coefficients_agree_with_scipy(rng):
    x, ones = noise(rng, 50), np.ones(50)
    (b, a), sos = signal.butter(3, 0.2), signal.butter(4, 0.2, output="sos")
    assert_close(jsig.lfilter_varying(b, a[:, None] * ones, x), signal.lfilter(b, a, x))
    for stream in (sos[..., None], sos[..., None] * ones):
        assert_close(jsig.sosfilt_varying(stream, x), signal.sosfilt(sos, x))


@pytest.mark.parametrize(
    ("nb", "na", "b_times", "a_times"), [(15, 1, 20, 20), (1, 4, 1, 20), (3, 3, 20, 1)]
)
def test_shapes_and_constant_parts(rng, nb, na, b_times, a_times):
    b, a, x, past = reference.direct_problem(rng, (2,), nb, na, 20)
    b, a = b[0, :, :b_times], a[..., :a_times]
    expected = reference.direct(b, a, x[[0, 0]], past[[0, 0]])
    assert_close(jsig.lfilter_varying(b, a, x[0], past[0]), expected)


def test_a_signal_in_pieces(rng):
    """Some pieces are shorter than the state, and one is empty."""
    b, a, x, start = reference.direct_problem(rng, (), 4, 4, 5)
    past, pieces = start, []
    for cut in (slice(0, 2), slice(2, 2), slice(2, 4), slice(4, 5)):
        y, past = jsig.lfilter_varying(b[:, cut], a[:, cut], x[cut], past)
        pieces.append(y)
    assert_close((np.concatenate(pieces), past), reference.direct(b, a, x, start))


def test_the_scale_of_the_coefficients_does_not_matter(rng):
    sos, x, past = reference.biquad_problem(rng, (), 1, 20, "complex64")
    y = jsig.sosfilt_varying(np.float32([1e-25, 1e25]).reshape(2, 1, 1, 1) * sos, x, past)[0]
    assert_close(y, np.tile(reference.biquads(sos, x, past)[0], (2, 1)), 1e-5)


def test_a_zero_lead_spoils_its_own_member_from_then_on(rng):
    sos, x, _ = reference.biquad_problem(rng, (2,), 2, 20)
    sos[1, 1, 3, 12] = 0
    with pytest.raises(ValueError, match=r"a0.*must not be zero"):
        jsig.sosfilt_varying(sos, x)
    y = jsig.sosfilt_varying(jnp.asarray(sos), x)
    np.testing.assert_array_equal(np.isnan(y), np.arange(20) >= np.array([[20], [12]]))


@pytest.mark.parametrize(
    ("function", "args", "message"),
    [
        (jsig.lfilter_varying, (np.ones((9, 3)), 1, np.ones(9)), r"b must .*\(..., nb, time\)"),
        (jsig.lfilter_varying, ([], 1, np.ones(9)), "b must have at least one"),
        (jsig.lfilter_varying, (1, [0, 1], np.ones(9)), r"a\[0\] must not be zero"),
        (jsig.lfilter_varying, (1, 1, 1), "x must have shape"),
        (jsig.lfilter_varying, ([1, 1], [1, 1], np.ones(9), [0]), r"past must .*\(..., 2\)"),
        (jsig.lfilter_varying, (np.ones((2, 1, 9)), 1, np.ones((3, 9))), "must broadcast"),
        (jsig.sosfilt_varying, (np.ones((6, 9)), np.ones(9)), "sos must have shape"),
        (jsig.sosfilt_varying, (np.ones((1, 6, 8)), np.ones(9)), "with 9 times"),
        (jsig.sosfilt_varying, (np.ones((1, 6, 9)), np.ones(9), [[0, 0]]), r"\(..., 1, 4\)"),
    ],
)
def test_errors(function, args, message):
    with pytest.raises(ValueError, match=message):
        function(*args)


@pytest.mark.parametrize("a", [[[2.0]], [[2.0], [-1.0]], [[2.0, 2.0], [-1.0, -1.0]]])
def test_gradients_do_not_depend_on_the_scale_of_the_equation(a):
    """With b = s and a = s a, y[0] = s / a[0], whose derivative in a[0] is -1 / (4 s)."""
    scales = np.float32([1e-25, 1, 1e25])
    s = scales[:, None, None]
    slope = jax.grad(lambda a: jsig.lfilter_varying(s, a, np.ones(2, "f"))[:, 0].sum())
    np.testing.assert_allclose(slope(s * np.float32(a))[:, 0, 0], -0.25 / scales, 1e-6)
