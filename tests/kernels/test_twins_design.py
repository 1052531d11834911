"""The routines of filter design and of windows, each against its JAX definition."""

import jax
import numpy as np
import pytest

import jsig
from jsig._base.primitives import standard_rules
from jsig.design import fir, iir, remez
from jsig.signals import sinc, windows
from tests.kernels.twins import assert_twins_agree, routines_in

EDGES = np.array(
    [[0.2, 0.5], [1e-4, 2e-4], [0.3, 0.301], [0.99, 0.999], [-0.1, np.nan], [0.1, 0.9]]
)
RIPPLE, ATTENUATION = np.array([1, 0.01, 3, 0.5, 1, -1.0]), np.array([60, 120, 20, 40, 60, -2.0])


@pytest.mark.parametrize(
    ("order", "edges", "inverted", "has_rp", "has_rs", "analog"),
    [
        (19, 1, False, False, False, False),
        (4, 2, True, False, True, True),
        (3, 1, True, True, False, True),
        (11, 2, False, True, True, False),
        (6, 1, True, True, True, False),
    ],
)
def test_iir_designs(order, edges, inverted, has_rp, has_rs, analog):
    def design(*specification):
        sections = iir._iir_sections(
            *specification,
            order=order,
            inverted=inverted,
            has_rp=has_rp,
            has_rs=has_rs,
            analog=analog,
        )
        options = {"degree": order * edges, "at_infinity": 0, "analog": analog}
        return sections, iir._multiplied_out(sections, **options)

    operands = EDGES[:, :edges], RIPPLE, ATTENUATION, 2.0
    assert_twins_agree(design, *operands, rtol=1e-8, atol=1e-14)


def test_elliptic_prototype():
    assert_twins_agree(iir._cauer_roots, RIPPLE, ATTENUATION, order=15, rtol=1e-12)


def test_a_long_batch_is_left_to_xla():
    def lowered(count):
        with routines_in("native"):
            options = {"order": 8, "band": "lowpass", "form": "sos"}
            design = jax.jit(lambda Wn: iir._design_iir(Wn, None, None, 2.0, **options))
            return design.lower(np.full(count, 0.2)).as_text()

    assert "@jsig_routine" in lowered(10)
    assert "@jsig_routine" not in lowered(10_000)


def test_windows():
    beta = np.array([0, 0.1, -5, 14, 20, 20.5, 60, 900, np.nan])
    assert_twins_agree(windows._kaiser_window, beta, size=33, rtol=2e-13, atol=1e-300)
    weights = np.array([[0.42, 0.5, 0.08], [1, np.nan, 0]])
    assert_twins_agree(windows._sum_of_cosines, weights, size=16, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("count", "from_zero", "taps"), [(1, False, 21), (2, True, 9), (2, False, 40)]
)
def test_windowed_sinc(count, from_zero, taps):
    taper, edges = jsig.get_window("hamming", taps, False), EDGES[[0, 2, 4, 5], -count:]
    options = {"from_zero": from_zero, "scale": True}
    assert_twins_agree(sinc.windowed_sinc, edges, taper, atol=1e-14, **options)


@pytest.mark.parametrize("taps", [1, 31, 301])
def test_least_squares_taps(taps):
    edges = np.float32([[0, 0.1], [0.1 + 0.1 / taps**0.5, 0.3], [0.3, 0.5]])
    gains, shares = np.float32([[1, 0.5], [0, 0], [0, 0.2]]), np.float32([0.2, 0.7, 0.1])
    assert_twins_agree(fir._least_squares_taps, edges, gains, shares, taps=taps, atol=2e-5)


def test_remez_reference():
    bands = np.array([[[0, 0.1], [0.16, 0.3], [edge, 0.5]] for edge in (0.33, 0.37, 0.41)])
    gains, weights = np.tile([0.0, 1, 0], (3, 1)), np.tile([3.0, 1, 2], (3, 1))
    with standard_rules():
        grid = jax.jit(lambda *xs: remez._dense_grid(*xs, "bandpass", 41, 336))(
            bands, gains, weights
        )
    assert_twins_agree(remez._remez_reference, *grid, count=22, rounds=25)
