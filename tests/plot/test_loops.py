"""The figures of loops show the numbers that theory gives."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jsig

LOOP = jsig.zpk([], [0, -1, -2], 2)


def points(line):
    return line.get_xdata() + 1j * line.get_ydata()


def test_nyquist_draws_both_halves_and_keeps_minus_one_in_view():
    w = np.geomspace(0.01, 10, 50)
    (ax,) = jsig.plot.nyquist(LOOP * jsig.dead_time(0.3), w, ax=Figure().subplots()).axes
    s = 1j * w
    L = 2 * np.exp(-0.3 * s) / (s * (s + 1) * (s + 2))
    np.testing.assert_allclose([points(line) for line in ax.lines[:2]], [L, L.conj()])
    assert -5 < ax.get_xlim()[0] < -1
    assert ax.get_ylim()[1] < 5


@pytest.mark.parametrize("draw", [jsig.plot.nyquist, jsig.plot.root_locus])
def test_a_large_batch_is_sampled(draw):
    (ax,) = draw(np.linspace(0.5, 2, 300).reshape(3, 100) * LOOP, ax=Figure().subplots()).axes
    assert "200 of 300" in ax.get_legend_handles_labels()[1]
    assert 200 < len(ax.lines) < 210


def test_a_root_locus_has_continuous_branches_on_which_the_loop_is_negative():
    (ax,) = jsig.plot.root_locus(LOOP, ax=Figure().subplots()).axes
    branches = points(ax.lines[0]).reshape(3, -1)[:, :-1]
    np.testing.assert_allclose(np.sort(branches[:, 0]), [-2, -1, 0], atol=1e-12)
    s = branches[:, 1:]
    np.testing.assert_allclose(np.angle(-s * (s + 1) * (s + 2)), 0, atol=1e-8)
    assert abs(np.diff(branches)).max() < 0.1
    assert s.real.max() > 0
    with pytest.raises(TypeError, match="pade"):
        jsig.plot.root_locus(LOOP * jsig.dead_time(1.0))


def test_bode_marks_the_worst_margins():
    axes = Figure().subplots(2)
    jsig.plot.bode(np.array([0.5, 1.0]) * LOOP, margins=True, ax=axes)
    gain, phase = (ax.lines[-1] for ax in axes)
    np.testing.assert_allclose(gain.get_xydata(), [[2**0.5, 0], [2**0.5, -20 * np.log10(3)]])
    np.testing.assert_allclose(phase.get_ydata(), [-180, -147.387], atol=1e-3)
    assert gain.get_label() == "worst gain margin 9.5 dB"


def test_times_and_frequencies_are_chosen_with_dead_time():
    plant = jsig.tf(1, [1, 1]) * jsig.dead_time(20.0)
    (ax,) = jsig.plot.step_response(plant, ax=Figure().subplots()).axes
    assert ax.lines[0].get_ydata()[-1] > 0.99
    w, degrees = jsig.plot.bode(plant, ax=Figure().subplots(2)).axes[1].lines[0].get_data()
    np.testing.assert_allclose(degrees, -np.degrees(20 * w + np.arctan(w)))
