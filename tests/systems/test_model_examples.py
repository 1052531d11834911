"""Textbook problems on models and frequency response."""

import numpy as np

import jsig
from tests.support import assert_close


def assert_matrices(system, A, B, C, D=((0,),)):
    for got, expected in zip((system.A, system.B, system.C, system.D), (A, B, C, D), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-14)


def test_ct_07():
    system = jsig.tf(1, [1, 1])
    assert_close(system(1j), np.exp(-0.25j * np.pi) / np.sqrt(2))


def test_ct_11():
    H = np.asarray(jsig.frequency_response(jsig.rc_lowpass([1, 4], 1), 1.0))
    np.testing.assert_allclose(abs(H), [0.707107, 0.242536], atol=1e-6)
    np.testing.assert_allclose(np.angle(H), [-0.785398, -1.325818], atol=1e-6)


def test_ct_12():
    integrator = jsig.tf(1, [1, 0])
    assert jsig.frequency_response(integrator, [0, 2]).tolist() == [np.inf, 1 / 2j]
    assert jsig.dc_gain(integrator) == np.inf
    assert jsig.stability(integrator).marginal


def test_ct_14():
    assert_close(jsig.frequency_response(jsig.tf([5, 4], [1, 3, 2]), 1.0), 1.9 - 0.7j)


def test_ct_15():
    assert_close(jsig.parallel_rc(2, 3)(1j), 1 / (3j + 1 / 2))


def test_ss_01():
    assert_matrices(jsig.change_basis(jsig.tf(4, [1, 3]), [[4]]), [[-3]], [[4]], [[1]])


def test_ss_02():
    first = jsig.change_basis(jsig.tf(4, [1, -2, 3]).to_ss("phase_variable"), 4 * np.eye(2))
    assert_matrices(first, [[0, 1], [-3, 2]], [[0], [4]], [[1, 0]])
    second = jsig.change_basis(first, [[0, 1], [1, 0]])
    assert_matrices(second, [[2, -3], [1, 0]], [[4], [0]], [[0, 1]])


def test_ss_03():
    A, B = [[0, 2], [-1, -3]], [[0], [1]]
    assert_matrices(jsig.series_rlc(3, 1, 0.5), A, B, [[1, 0]])
    assert_matrices(jsig.series_rlc(3, 1, 0.5, "current"), A, B, [[0, 1]])
    assert_close(jsig.series_rlc(3, 1, 0.5)(1j), 1 / (-0.5 + 1.5j + 1))


def test_ss_04():
    system = jsig.tf([2, 7, 11], [1, 3, 5]).to_ss("phase_variable")
    assert_matrices(system, [[0, 1], [-5, -3]], [[0], [1]], [[11 - 5 * 2, 7 - 3 * 2]], [[2]])


def test_ss_05():
    system = jsig.tf([2, -1, 4], [1, -3, 2]).to_ss("controller")
    assert_matrices(system, [[3, -2], [1, 0]], [[1], [0]], [[5, 0]], [[2]])


def test_ss_06():
    system = jsig.tf([5, 4], [1, 3, 2])
    assert_matrices(system.to_ss("phase_variable"), [[0, 1], [-2, -3]], [[0], [1]], [[4, 5]])
    assert_matrices(system.to_ss("modal"), np.diag([-1, -2]), [[1], [1]], [[-1, 6]])


def test_ss_07():
    system = jsig.tf([-1, 4], [1, -3, 2]).to_ss("phase_variable")
    assert_matrices(system, [[0, 1], [-2, 3]], [[0], [1]], [[4, -1]])


def test_ss_08():
    system = jsig.tf([2, -1, 4], [1, -3, 2]).to_ss("phase_variable")
    assert_matrices(system, [[0, 1], [-2, 3]], [[0], [1]], [[0, 5]], [[2]])


def test_ss_09():
    system = jsig.tf([1, -1 / 2], [1, -1, 2 / 9], dt=1).to_ss("phase_variable")
    assert_matrices(system, [[0, 1], [-2 / 9, 1]], [[0], [1]], [[-1 / 2, 1]])
