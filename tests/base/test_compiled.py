"""What jsig keeps compiled is bounded."""

import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jsig._base import compiled as cache
from jsig._base.compiled import compiled


@pytest.fixture(autouse=True)
def _room_for_a_few(monkeypatch):
    monkeypatch.setattr(cache, "_sizes", {})
    monkeypatch.setattr(cache, "BUDGET", 800)


def executables():
    return len(jax.devices()[0].client.live_executables())


def test_a_stream_of_shapes_frees_its_own_programs_and_no_others():
    inner = compiled(lambda x: 2 * x)
    stream = compiled(lambda x: inner(x) + 1)
    often, users = compiled(lambda x: -x), jax.jit(lambda x: inner(x))
    one = np.ones(1)
    users(one), often(one)
    before = executables()
    for length in range(2, 14):
        assert stream(np.ones(length)).tolist() == [3] * length
        with jax.no_tracing(True):
            assert (users(one).item(), often(one).item()) == (2, -1)
        assert executables() - before <= 7


def test_traces_made_under_a_users_jit_are_freed():
    double, traces = compiled(lambda x: 2 * x), weakref.WeakSet()
    for length in range(1, 100):
        traces.add(jax.make_jaxpr(lambda x: double(x))(np.ones(length)).eqns[0].params["jaxpr"])
    assert 0 < len(traces) <= 42


def test_threads_may_call_what_another_drops():
    double = compiled(lambda x: 2 * x)
    lengths = [1 + k % 9 for k in range(16)]
    with ThreadPoolExecutor(4) as pool:
        sums = list(pool.map(lambda n: np.sum(np.asarray(double(np.ones(n)))), lengths))
    assert sums == [2 * n for n in lengths]
    assert sum(cache._sizes.values()) <= cache.BUDGET
