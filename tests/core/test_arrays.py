"""What users pass is converted whole, or refused."""

import numpy as np
import pytest

import jsig

REFUSED = {
    "masked entries": np.ma.array([1.0, 2.0], mask=[False, True]),
    "must hold numbers": ["1", "2"],
    "rectangular": [[1.0], [1.0, 2.0]],
}
if np.dtype(np.longdouble).itemsize > 8:
    REFUSED["double precision"] = np.ones(2, np.longdouble)


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises((TypeError, ValueError), match=f"^x .*{message}"):
        jsig.lfilter([1.0], [1.0], REFUSED[message])


def test_foreign_byte_order():
    x = np.array([1, 258], np.dtype(np.int16).newbyteorder())
    assert jsig.lfilter([2.0], [1.0], x).tolist() == [2, 516]
