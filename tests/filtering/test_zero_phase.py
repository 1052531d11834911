import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

PADDINGS = [{}, {"padtype": "even"}, {"padtype": "constant", "padlen": 4}, {"padtype": None}]


@pytest.mark.parametrize(
    "options", [*PADDINGS, {"method": "gust"}, {"method": "gust", "irlen": 20}], ids=str
)
def test_filtfilt_agrees_with_scipy(rng, options):
    filters = [signal.butter(3, w) for w in (0.2, 0.5)]
    b, a = (np.stack(v) for v in zip(*filters, strict=True))
    x = noise(rng, (60, 2))
    expected = [signal.filtfilt(*ba, x[:, i], **options) for i, ba in enumerate(filters)]
    assert_close(jsig.filtfilt(b, a, x, axis=0, **options), np.transpose(expected))


def test_gustafsson_keeps_the_accuracy_of_a_narrow_filter_in_float32(rng):
    b, a = np.float32(signal.butter(4, 0.03, "high"))
    x = np.float32(3 + noise(rng, 600))
    expected = signal.filtfilt(*map(np.float64, (b, a, x)), method="gust")
    assert_close(jsig.filtfilt(b, a, x, method="gust"), expected, 3e-3)


def test_gustafsson_has_no_derivative_where_its_states_are_not_unique(rng):
    b, a, x = np.array([[1, 2, 3.0], [0.5, 2, 3]]), [1, 0.5], noise(rng, 20)

    def run(b):
        return jsig.filtfilt(b, a, x, method="gust")

    y, slope = jax.jit(lambda b: jax.jvp(run, (b,), (b,)))(b)
    assert_close(y, [signal.filtfilt(member, a, x, method="gust") for member in b])
    assert np.isnan(slope[0]).all() and np.isfinite(slope[1]).all()


@pytest.mark.parametrize("options", PADDINGS, ids=str)
def test_sosfiltfilt_pads_each_member_as_scipy_does(rng, options):
    sos = np.stack([signal.butter(order, 0.2, output="sos") for order in (3, 4)])
    x = noise(rng, 40)
    expected = [signal.sosfiltfilt(s, x, **options) for s in sos]
    assert_close(jsig.sosfiltfilt(jnp.asarray(sos), x, **options), expected)


def test_a_signal_too_short_for_its_padding(rng):
    sos = np.stack([signal.butter(order, 0.2, output="sos") for order in (3, 4)])
    x = noise(rng, 14)
    expected = [signal.sosfiltfilt(sos[0], x), np.full(14, np.nan)]
    assert_close(jsig.sosfiltfilt(jnp.asarray(sos), x), expected)
    with pytest.raises(ValueError, match="longer than padlen, which is 15"):
        jsig.sosfiltfilt(sos, x)
    with pytest.raises(ValueError, match="longer than padlen, which is 6"):
        jsig.filtfilt([1, 1], [1], x[:6])


def test_unknown_options():
    with pytest.raises(ValueError, match="padtype must be one of"):
        jsig.filtfilt([1], [1], np.ones(9), padtype="wrap")
    with pytest.raises(ValueError, match="method must be one of"):
        jsig.filtfilt([1], [1], np.ones(9), method="mirror")
    with pytest.raises(ValueError, match="padlen must be at least 0"):
        jsig.filtfilt([1], [1], np.ones(9), padlen=-1)
