"""Eager responses and closed forms share programs between numbers of points."""

import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, counting_programs

B, A = signal.butter(4, 0.3)
SOS = signal.butter(4, 0.3, output="sos")


def given(count):
    return np.linspace(0.1, 2.0, count)


def plant():
    return jsig.tf([1.0], [1.0, 3.0, 2.0])


CALLS = {
    "freqz": lambda n: (jsig.freqz(B, A, n), signal.freqz(B, A, n)),
    "freqz at given points": lambda n: (jsig.freqz(B, A, given(n)), signal.freqz(B, A, given(n))),
    "freqz_sos": lambda n: (jsig.freqz_sos(SOS, n, True), signal.freqz_sos(SOS, n, True)),
    "group_delay": lambda n: (
        jsig.group_delay(([1, 0.5], A), n),
        signal.group_delay(([1, 0.5], A), n),
    ),
    "frequency_response": lambda n: (
        jsig.frequency_response(plant(), given(n)),
        1 / ((1j * given(n) + 1) * (1j * given(n) + 2)),
    ),
    "closed form": lambda n: (
        jsig.inverse_laplace(plant())(given(n)),
        np.exp(-given(n)) - np.exp(-2 * given(n)),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_new_number_of_points_compiles_nothing(name):
    assert_close(*CALLS[name](300))
    with counting_programs() as programs:
        for count in (301, 450):
            assert_close(*CALLS[name](count))
    assert not programs
