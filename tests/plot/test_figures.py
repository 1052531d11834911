"""What each figure draws, read back from its artists."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import signal

import jsig
from tests.support import run_python

close = np.testing.assert_allclose


def curve(ax, label=None):
    (line, *_) = (line for line in ax.lines if label is None or line.get_label().startswith(label))
    return line.get_xdata(), line.get_ydata()


def test_matplotlib_is_imported_only_on_use():
    program = "import sys, jsig; jsig.plot.stem; print('matplotlib' in sys.modules)"
    assert run_python("-c", program) == "False\n"


def test_stem_starts_at_its_index_on_the_axes_given():
    figure, ax = pyplot.subplots()
    assert jsig.plot.stem([1, 3, 2], start=-1, ax=ax) is figure
    close(curve(ax), [[-1, 0, 1], [1, 3, 2]])
    (ax,) = jsig.plot.stem(jsig.convolve_indexed([1, 1], [1, 2], -2, -1)).axes
    close(curve(ax), [[-3, -2, -1], [1, 3, 2]])


def test_time_responses():
    (ax,) = jsig.plot.step_response(jsig.tf([1], [0.001, 1])).axes
    t, y = curve(ax)
    close(y, 1 - np.exp(-1000 * t), atol=1e-12)
    assert 0.99 < y[-1] < 0.9999
    assert ax.get_xlabel() == "time (s)"
    (ax,) = jsig.plot.impulse_response(signal.dlti([1, 0], [1, -0.5]), 4).axes
    close(curve(ax), [[0, 1, 2, 3], [1, 0.5, 0.25, 0.125]])


def test_thousands_become_a_median_and_two_bands():
    x = np.linspace(0, 1, 2001)[:, None] * np.ones(5)
    x[7, 0] = np.nan
    (ax,) = jsig.plot.stem(x).axes
    assert [line.get_label() for line in ax.lines] == ["median of 2,001 (1 with gaps)"]
    close(curve(ax)[1][1:], 0.5)
    heights = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    close(heights, [0.75, 0.95], 1e-3)


def test_bode_and_group_delay():
    system, w = jsig.tf([1], [1, 1]), np.geomspace(0.01, 100, 9)
    gain, phase = jsig.plot.bode(system, w, hz=True).axes
    close(curve(gain), [w / (2 * np.pi), -10 * np.log10(1 + w**2)])
    close(curve(phase)[1], -np.degrees(np.arctan(w)))
    assert (phase.get_xlabel(), phase.get_xscale()) == ("frequency (Hz)", "log")
    (ax,) = jsig.plot.group_delay(system, w).axes
    close(curve(ax)[1], 1 / (1 + w**2))
    (ax,) = jsig.plot.group_delay(jsig.digital_filter([1, 1], [1], dt=0.5), [1, 2, 2 * np.pi]).axes
    close(curve(ax)[1], [0.5, 0.5, np.nan])


def test_the_default_frequencies_find_a_narrow_resonance():
    gain, _ = jsig.plot.bode(jsig.tf([1], [1, 1e-4, 1])).axes
    close(curve(gain)[1].max(), 80, atol=0.5)


def test_pole_zero_counts_repeats_and_shades_the_region():
    system = jsig.tf(np.poly([-1] * 3), np.poly([0.3, 0.3, 2]), dt=1)
    (ax,) = jsig.plot.pole_zero(system, "stable").axes
    assert sorted(text.get_text() for text in ax.texts) == ["2", "3"]
    close(np.sort(curve(ax, "poles")[0]), [0.3, 0.3, 2])
    ring = ax.patches[-1]
    close([ring.r - ring.width, ring.r], [0.3, 2])


def test_spectrum_and_reconstruction():
    w = np.linspace(-9, 9, 19)
    (ax,) = jsig.plot.spectrum(lambda w: jnp.exp(-(w**2)), w, dt=2.0).axes
    close(curve(ax, "samples")[1], sum(np.exp(-((w - m * np.pi) ** 2)) for m in range(-9, 10)))
    close(curve(ax, "replicas")[1], np.exp(-((w - np.pi) ** 2)))
    (ax,) = jsig.plot.reconstruction([1, 3, 2], 0.5, "linear", start=2).axes
    t, y = curve(ax, "linear")
    close(y, np.interp(t, np.arange(1, 6) / 2, [0, 1, 3, 2, 0]), atol=1e-12)
    close(curve(ax, "samples"), [[1, 1.5, 2], [1, 3, 2]])


def test_correlogram(rng):
    x = rng.uniform(-1, 1, (500, 100))
    (ax,) = jsig.plot.correlogram(x[0], 2 * x[0]).axes
    close(curve(ax), [x[0], 2 * x[0]])
    along, median = curve(jsig.plot.correlogram(x, 2 * x).axes[0])
    close(median, 2 * along)


def test_a_fit_with_its_history():
    h = 0.8 ** np.arange(40) + 0.01 * np.cos(3 * np.arange(40))
    result = jsig.fit_impulse_response(h, 1)
    top, middle, bottom = jsig.plot.fit(result, h).axes
    close(curve(top, "fit")[1], h, atol=0.02)
    close(curve(middle)[1], curve(top, "fit")[1] - h)
    close(curve(bottom)[1][-1], np.mean(curve(middle)[1] ** 2), 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.plot.stem([]), "x must have shape"),
        (lambda: jsig.plot.stem([1], ax=pyplot.subplots(2)[1]), "ax must be 1 matplotlib axes"),
        (lambda: jsig.plot.correlogram([1, 2], [1]), "equally long"),
        (lambda: jsig.plot.pole_zero(jsig.tf(1, [1, 1]), (2, 1)), "inner < outer"),
        (lambda: jsig.plot.pole_zero(jsig.tf(1, [1, 1]), "left"), "roc must be one of"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_density_is_in_decibels_over_rising_frequencies(rng):
    x = 1e-21 * (rng.normal(size=2000) + 1j * rng.normal(size=2000))
    (ax,) = jsig.plot.density(x, 250.0, nperseg=64).axes
    f, power = map(np.fft.fftshift, signal.welch(x, 250.0, nperseg=64, return_onesided=False))
    close(curve(ax), [f, 10 * np.log10(power)])
    assert ax.get_ylabel() == "power density (dB/Hz)"


def test_spectrogram_shows_the_mean_power_of_a_batch(rng):
    x = rng.normal(size=(3, 2000))
    ax, bar = jsig.plot.spectrogram(x, 8000.0, range_db=10, nperseg=64).axes
    level = 10 * np.log10(signal.spectrogram(x, 8000.0, "hann", 64, 48)[2].mean(0))
    close(ax.collections[0].get_array(), level.clip(level.max() - 10))
    assert bar.get_ylabel().startswith("mean of 3")


def test_figures_of_spectra_take_a_signal_and_show_power(rng):
    x = rng.normal(size=2000)
    with pytest.raises(ValueError, match="pass the signal and its rate"):
        jsig.plot.density(*jsig.welch(x))
    with pytest.raises(ValueError, match="the figure shows power"):
        jsig.plot.spectrogram(x, mode="magnitude")
