import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise, stable_denominator


@pytest.mark.parametrize(("nb", "na", "dtype"), [(3, 3, float), (5, 2, complex), (1, 4, float)])
def test_lfilter_zi_and_lfiltic_agree_with_scipy(rng, nb, na, dtype):
    b, a = noise(rng, (2, nb), dtype), stable_denominator(rng, (2,), na - 1, dtype)
    y, x = noise(rng, 2, dtype), noise(rng, 7, dtype)
    normal = list(zip(b / a[:, :1], a / a[:, :1], strict=True))
    assert_close(jsig.lfilter_zi(b, a), [signal.lfilter_zi(*ba) for ba in normal])
    assert_close(jsig.lfiltic(b, a, y, x), [signal.lfiltic(*ba, y, x) for ba in normal])
    assert_close(jsig.lfiltic(b, a, y), [signal.lfiltic(*ba, y) for ba in normal])


def test_sosfilt_zi_puts_the_sections_first():
    sos = np.stack([signal.cheby1(5, 1, w, output="sos") for w in (0.1, 0.4)])
    assert_close(jsig.sosfilt_zi(sos), np.stack([signal.sosfilt_zi(s) for s in sos], 1))


def test_zi_degenerate_sections():
    sos = [[0.25, 0.25, 0, 1, -0.5, 0], [1, 2, 1, 1, 0, 0]]
    x = np.array([[3.0] * 4, [-1.0] * 4])
    zi = jsig.sosfilt_zi(sos)
    assert_close(zi, [[0.75, 0], [3, 1]], 1e-13)
    y, _ = jsig.sosfilt(sos, x, zi=zi[:, None] * x[None, :, :1])
    assert_close(y, [[12] * 4, [-4] * 4], 1e-13)


def test_an_integrator_has_no_steady_state():
    with pytest.raises(ValueError, match="pole at z = 1"):
        jsig.lfilter_zi([1], [1, -1])
    with pytest.raises(ValueError, match="pole at z = 1"):
        jsig.sosfilt_zi([[1, 0, 0, 1, -1, 0]])
    assert_close(jsig.lfilter_zi([1], jnp.array([[1, -1], [1, -0.5]])), [[np.nan], [1]])
