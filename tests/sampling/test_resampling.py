import functools
import typing

import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig.sampling.resample_poly import Extension
from tests.support import assert_close, counting_programs, noise


def assert_like_scipy(calls, *arrays):
    """Run every call with both libraries, and jsig's as one program."""
    got = jax.jit(lambda *arrays: [call(jsig, *arrays) for call in calls])(*arrays)
    assert_close(got, [call(signal, *arrays) for call in calls])


@pytest.mark.parametrize(
    ("taps", "samples", "up", "down"),
    [
        (1, 1, 1, 1),
        (2, 9, 5, 3),
        (7, 10, 4, 6),
        (300, 50, 1, 1),
        (19, 400, 1, 45),
        (4, 95, 1, 45),
        (901, 150, 41, 37),
        (5, 3, 70001, 70000),
    ],
)
def test_upfirdn_matches_scipy(rng, taps, samples, up, down):
    h, x = noise(rng, taps), noise(rng, (samples, 2))
    assert_close(jsig.upfirdn(h, x, up, down, 0), signal.upfirdn(h, x, up, down, 0))


def test_extensions_longer_than_the_signal(rng):
    calls = [
        functools.partial(lambda mode, lib, h, x: lib.upfirdn(h, x, mode=mode, cval=2.0), mode)
        for mode in typing.get_args(Extension)
    ]
    calls.append(lambda lib, h, x: lib.upfirdn(h, x, 2, 5, mode="Reflect"))
    assert_like_scipy(calls, noise(rng, 10), noise(rng, 3))


def test_complex_filters_broadcast(rng):
    h, x = noise(rng, (3, 1, 25), complex), noise(rng, (2, 30), complex)
    expected = np.stack([signal.upfirdn(each, x, 2, 3) for each in h[:, 0]])
    assert_close(jsig.upfirdn(h, x, 2, 3), expected)


@pytest.mark.parametrize(("taps", "down"), [(7, 2), (22, 2), (7, 5)])
def test_nan_reaches_only_what_depends_on_it(rng, taps, down):
    h, x = noise(rng, taps), noise(rng, (2, 60))
    x[0, 10], x[0, 40] = np.nan, np.inf
    stuffed = np.zeros((2, 178))
    stuffed[:, ::3] = x
    expected = np.stack([np.convolve(h, row)[::down] for row in stuffed])
    assert_close(jax.vmap(lambda x: jsig.upfirdn(h, x, 3, down))(x), expected)


def test_resample_poly_matches_scipy(rng):
    calls = [
        lambda lib, x, h: lib.resample_poly(x, 48000, 44100),
        lambda lib, x, h: lib.resample_poly(x.T, 1, np.float32(3), 1, "hamming", "line"),
        lambda lib, x, h: lib.resample_poly(x, 4, 4),
        lambda lib, x, h: lib.resample_poly(x, 3, 2, window=h, cval=1.5),
        *(
            lambda lib, x, h, pad=pad: lib.resample_poly(x, 2, 5, window=h, padtype=pad)
            for pad in ("mean", "median", "minimum", "maximum", "wrap")
        ),
    ]
    assert_like_scipy(calls, noise(rng, (50, 2)), noise(rng, 6))


@pytest.mark.parametrize("dtype", [float, complex])
def test_resample_matches_scipy(rng, dtype):
    sizes = [(1, 2), (2, 1), (4, 2), (4, 3), (4, 4), (4, 7), (5, 4), (5, 8)]
    calls = [lambda lib, x, n=n, num=num: lib.resample(x[:n], num) for n, num in sizes]
    calls += [
        lambda lib, x: lib.resample(x.T, 4, np.arange(3.0, 9), -1, ("kaiser", 3.0)),
        lambda lib, x: lib.resample(x, 9, window=np.arange(6.0)),
        lambda lib, x: lib.resample(x[:5], 9, window=lambda f: 1 + f),
        lambda lib, x: lib.resample(x[:5] + 0j, 8, window="hann", domain="freq"),
    ]
    assert_like_scipy(calls, noise(rng, (6, 2), dtype))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.upfirdn([], [1]), "h must have at least one sample"),
        (lambda: jsig.upfirdn([1], [1], 0), "up must be at least 1"),
        (lambda: jsig.upfirdn([1], [1], 1, 1.5), "down must be an integer"),
        (lambda: jsig.upfirdn([1], [1], mode="mean"), "mode must be one of"),
        (lambda: jsig.resample_poly([1], 2, 1, axis=1), "axis must be in"),
        (lambda: jsig.resample_poly([1], 2, 1, padtype="edge", cval=1), "cval belongs to"),
        (lambda: jsig.resample([1, 2], 3, window=[1, 2, 3]), "window must have shape"),
        (lambda: jsig.resample([1, 2], 3, domain="z"), "domain must be one of"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("padtype", [*typing.get_args(Extension), "mean", "median", "maximum"])
def test_lengths_share_a_program_and_each_is_continued_from_its_own_end(rng, padtype):
    h = noise(rng, 40)
    for length in (256, 2, 7, 200):
        x = noise(rng, (length, 2)) - 5
        with counting_programs() as programs:
            got = jsig.resample_poly(x, 3, 2, window=h, padtype=padtype)
        assert length == 256 or not programs
        assert_close(got, signal.resample_poly(x, 3, 2, window=h, padtype=padtype))


@pytest.mark.parametrize(
    ("taps", "up", "down", "options"),
    [(60, 3, 2, {"cval": 2.0}), (9, 2, 1, {"mode": "line"}), (9, 7, 6, {"cval": 2.0})],
)
def test_long_recordings_share_a_program(rng, taps, up, down, options):
    h = noise(rng, taps)
    for length in (100_000, 131_071):
        x = noise(rng, length)
        with counting_programs() as programs:
            got = jsig.upfirdn(h, x, up, down, **options)
        assert length == 100_000 or not programs
        assert_close(got, signal.upfirdn(h, x, up, down, **options))
