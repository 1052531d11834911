"""With the batch split over 4 devices: the same result, split the same way, and no data moved."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType

import jsig
from tests.support import (
    assert_close,
    cpu_mesh,
    noise,
    stable_denominator,
    stable_matrices,
    stable_sections,
)

rng = np.random.default_rng(0)
# Devices may vote, with one bit, on whether a loop goes on or a rare case needs handling.
VOTES = r"\(?(pred\[\],? ?)+\)? ?all-reduce"
COMMUNICATION = rf"all-gather|all-to-all|collective-permute|= (?!{VOTES}).* all-reduce(-start)?\("
BATCH = 8
x = noise(rng, (BATCH, 70))
taps, a = noise(rng, (BATCH, 3)), stable_denominator(rng, (BATCH,), 2)


def with_gradient(function):
    def both(*args):
        y, pull_back = jax.vjp(function, *args)
        return y, pull_back(jnp.sin(y))

    return both


def simulate(A, B, C, D, u):
    return jsig.simulate(jsig.ss(A, B, C, D, 1.0), u).y


def designed(cutoff, x):
    return jsig.sosfilt(jsig.butter(3, cutoff, output="sos"), x)


def continuous(den, u):
    system, t = jsig.tf([1.0], den), np.linspace(0, 1, u.shape[-1])
    return jsig.simulate(system, u, t).y + jsig.step_response(system, t)


def convolutions(x, h):
    return sum(jsig.convolve(x, h, method=method) for method in ("auto", "direct", "fft"))


def varying(a, x):
    return jsig.lfilter_varying([1.0], a[..., None] * (2 + jnp.cos(x))[:, None], x)


def state_space(A, B, C, D):
    return jsig.ss(A - np.eye(A.shape[-1])[None], B, C, D)


def response(*matrices):
    return jsig.frequency_response(state_space(*matrices), np.linspace(0, 3, 40))


def bilinear(*matrices):
    sampled = jsig.discretize(state_space(*matrices), 0.1, "bilinear")
    return sampled.A + sampled.D


def least_squares(edge):
    return jsig.firls(31, edge[:, None, None] * np.array([[[0, 0.9], [1, 1.2]]]), [1, 1, 0, 0])


def spectra(x):
    power = jsig.welch(jsig.hilbert(x).imag, nperseg=16)[1]
    return power[..., None] * abs(jsig.stft(x, nperseg=16)[2])


def preprocessed(x):
    clean = jsig.decimate(jsig.medfilt(jsig.detrend(x)), 2, ftype="fir")
    power = jsig.welch(clean, nperseg=4)[1]
    return power + jsig.find_peaks(clean, prominence=0, size=3)[1]["prominences"]


# So large that each device's share is more than LAPACK gets at once.
MANY = (1024,)
JOBS = {
    "convolve": (with_gradient(convolutions), (x, noise(rng, (BATCH, 40)))),
    "butter": (with_gradient(designed), (np.linspace(0.1, 0.8, BATCH), x)),
    "continuous time": (with_gradient(continuous), (np.abs(a), x)),
    "time-varying": (with_gradient(varying), (a, x)),
    "lfilter": (with_gradient(jsig.lfilter), (taps, a, x)),
    "lfilter, shared signal": (with_gradient(lambda a: jsig.lfilter([1.0], a, x[0])), (a,)),
    "lfilter, scan": (with_gradient(lambda *v: jsig.lfilter(*v, method="scan")), (taps, a, x)),
    "lfilter, parallel": (lambda *v: jsig.lfilter(*v, method="parallel"), (taps, a, x)),
    "sosfiltfilt": (with_gradient(jsig.sosfiltfilt), (stable_sections(rng, (BATCH,), 2), x)),
    "simulate": (with_gradient(simulate), (*stable_matrices(rng, (BATCH,), 3, 1, 1), x)),
    "roots": (jsig.roots, (noise(rng, (*MANY, 7)),)),
    "poles": (lambda *m: jsig.poles(state_space(*m)), stable_matrices(rng, MANY, 6, 1, 1)),
    "frequency_response": (response, stable_matrices(rng, (64,), 6, 1, 1)),
    "discretize": (with_gradient(bilinear), stable_matrices(rng, MANY, 10, 1, 1)),
    "spectra": (with_gradient(spectra), (x,)),
    "preprocessing": (preprocessed, (x,)),
    "firls": (with_gradient(least_squares), (np.linspace(0.1, 0.8, 64),)),
}


def compile_split(function, args, mode):
    mesh = cpu_mesh(AxisType.Explicit if mode == "explicit axes" else AxisType.Auto)
    split = jax.NamedSharding(mesh, jax.P("batch"))
    if mode == "shard_map":
        function = jax.shard_map(function, mesh=mesh, in_specs=split.spec, out_specs=split.spec)
    args = jax.device_put(args, split)
    program = jax.jit(function).lower(*args).compile()
    assert not re.search(COMMUNICATION, program.as_text())
    return program(*args), split


@pytest.mark.parametrize("name", JOBS)
def test_a_split_batch(name):
    function, args = JOBS[name]
    expected = jax.jit(function)(*args)
    for mode in ("automatic axes", "explicit axes", "shard_map"):
        got, split = compile_split(function, args, mode)
        assert_close(got, expected, 1e-9)
        for y in jax.tree.leaves(got):
            assert y.sharding.is_equivalent_to(split, y.ndim), mode


@pytest.mark.parametrize("axis_type", [AxisType.Auto, AxisType.Explicit])
def test_the_gradient_of_a_shared_filter_sums_over_devices(axis_type):
    def gradient(a, x):
        return jax.grad(lambda a: jnp.sum(jsig.lfilter([1.0], a, x) ** 2))(a)

    mesh, spec = cpu_mesh(axis_type), jax.P("batch")
    expected = gradient(a[0], x)
    by_hand = jax.shard_map(gradient, mesh=mesh, in_specs=(jax.P(), spec), out_specs=jax.P())
    with jax.set_mesh(mesh):
        split = jax.device_put(x, spec)
        for function in (gradient, jax.jit(gradient), jax.jit(by_hand)):
            assert_close(function(a[0], split), expected)


def test_a_split_time_axis_is_gathered_and_still_right():
    mesh = cpu_mesh(AxisType.Auto)
    split = jax.device_put(x[:, :68], jax.NamedSharding(mesh, jax.P(None, "batch")))
    assert_close(jsig.lfilter(taps, a, split), jsig.lfilter(taps, a, x[:, :68]))
