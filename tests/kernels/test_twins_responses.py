"""The routines of frequency responses, each against its JAX definition."""

import numpy as np
import pytest

from jsig.analysis import frequency_response, freqz, group_delay
from tests.kernels.twins import assert_twins_agree

STEPS, PERIOD = np.array([0, 0.3, 1, 2.5, 3.9, -7.1, 1000.25, np.nan]), np.array([8.0])


def test_even_grid():
    assert_twins_agree(freqz._even_grid, np.array([2, 48e3, 0, -1, np.inf]), 14, points=7)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_digital_filters(rng, imaginary):
    b = rng.normal(size=(6, 12)) + imaginary * rng.normal(size=(6, 12))
    a = rng.normal(size=(6, 4))
    b[0], a[0] = 1e-200 * b[0], 1e-200 * a[0]
    b[1], b[2], b[3, 1] = b[1] + b[1, ::-1].conj(), 0, np.nan

    def all_three(b, a, steps, period):
        return (
            freqz._ratio_of_sums(b, a, steps, period),
            freqz._ratio_of_quadratics(b.reshape(6, 2, 6), steps, period),
            group_delay._delay_of_ratio(b, a, steps, period, rounded=False),
        )

    assert_twins_agree(all_three, b, a, STEPS, PERIOD, rtol=1e-10)


def test_delay_at_roots_on_the_circle():
    b = np.array([[1, 2, 1], [1, 1.5, 0.5], [0, 1, 1], [1, 0, 0.0]])
    a = np.array([[1, 0.5], [1, 0], [1, 1], [1, -1 + 1e-9]])
    assert_twins_agree(
        group_delay._delay_of_ratio, b, a, np.array([0, 2, 4.0]), PERIOD, atol=1e-15, rounded=False
    )


def test_systems_near_at_and_far_from_their_poles(rng):
    anchor, offset = np.array([0, 0, 1, -1, 0, 0.0]), np.array([0, 2j, 1e-9j, 0.1j, 1e80j, -1])
    num = np.array([[0, 1, 2.0], [1, 1, 0], [1e200, 0, 1e200], [np.nan, 0, 1]])
    den = np.array([[1, 1, 0.0], [1, 0, 0], [1e200, 3e200, 2e200], [1, 1, 1]])
    zeros, poles = np.array([[np.inf], [0], [2j], [np.nan]]), np.array([0, -1, 3j])
    A = np.stack(
        [np.diag([0, -1, -2.0]), np.eye(3, k=1), rng.normal(size=(3, 3)), np.zeros((3, 3))]
    )
    B, C = rng.integers(1, 4, (3, 2)) * 1.0, rng.integers(1, 4, (2, 3)) * 1.0

    def each_kind(*points):
        return (
            frequency_response._of_polynomials(num, den, *points, on_circle=False),
            frequency_response._of_sections(np.hstack([num, den])[[0, 1, 3], None], *points),
            frequency_response._of_roots(zeros, poles, 1e30 + 0j, *points),
            frequency_response._written_out(A, B[:, :1], C[:1], *points),
            frequency_response._written_out(A, B, C, *points),
        )

    assert_twins_agree(each_kind, anchor, offset)
