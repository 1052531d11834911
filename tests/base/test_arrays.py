"""What users pass is converted whole, or refused."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest

import jsig
from jsig._base.arguments import as_array, as_seconds
from jsig._base.checks import warn_if_column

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


def test_long_integers_keep_their_digits():
    with jax.enable_x64(False):
        assert as_array("x", np.array([2**40 + 1])).tolist() == [2**40 + 1]
        assert jsig.lfilter([1.0], [1.0], np.array([2**40])).dtype == np.float32


@pytest.mark.parametrize("dtype", ["Float32", "Float64", "Int16", "UInt64", "boolean"])
def test_nullable_columns(dtype):
    column = pd.Series([1, 0, None], dtype=dtype)
    np.testing.assert_array_equal(jsig.lfilter([2.0], [1.0], column), [2, 0, np.nan])
    frame = pd.DataFrame({"a": column, "b": [0.1, 0.2, 0.3], "c": [True, False, True]})
    expected = [[1, 0.1, 1], [0, 0.2, 0], [np.nan, 0.3, 1]]
    np.testing.assert_array_equal(as_array("x", frame), expected)


def test_a_column_of_text_is_refused():
    with pytest.raises(TypeError, match="x must hold numbers"):
        as_array("x", pd.DataFrame({"a": [1.0], "b": ["2"]}))


NANOSECONDS = np.array([0, 1, 1_500_000_000]).astype("timedelta64[ns]")
STAMPS = np.datetime64("2024-03-01T12:00:00") + NANOSECONDS
ZONED = pd.DatetimeIndex(STAMPS, tz=datetime.timezone(datetime.timedelta(hours=2)))


@pytest.mark.parametrize("hold", [lambda t: t, pd.Series, pd.Index, list])
@pytest.mark.parametrize("times", [NANOSECONDS, pd.to_timedelta(NANOSECONDS), STAMPS, ZONED])
def test_times_become_seconds(times, hold):
    assert as_seconds("t", hold(times)).tolist() == [0, 1e-9, 1.5]


def test_other_times():
    for step in datetime.timedelta(milliseconds=2), pd.Timedelta("2ms"), np.timedelta64(2, "ms"):
        assert as_seconds("dt", step) == 0.002
    noon = datetime.datetime(2024, 3, 1, 12, tzinfo=datetime.UTC)
    assert as_seconds("t", [noon, noon.replace(tzinfo=ZONED.tz)]).tolist() == [0, -7200]
    months = np.array(["2023-02", "2023-03", "NaT"], "datetime64[M]")
    np.testing.assert_array_equal(as_seconds("t", months), [0, 28 * 86400, np.nan])
    assert as_seconds("t", [1.0, 2.0]).tolist() == [1, 2]
    assert as_seconds("t", None) is None
    with pytest.raises(TypeError, match="dt must be a duration"):
        as_seconds("dt", noon)


def test_a_column_is_warned_of_at_the_callers_line():
    with pytest.warns(UserWarning, match="time is the last axis") as caught:
        jax.jit(warn_if_column, static_argnums=0)("u", np.ones((5, 1)))
        for shape in (5,), (1,), (1, 1), (1, 5), (5, 2), (5, 1, 1):
            warn_if_column("u", np.ones(shape))
    assert [warning.filename for warning in caught] == [__file__]
