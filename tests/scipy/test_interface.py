"""`jsig.scipy.signal` has SciPy's names and calls, and keeps its conventions."""

import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import jsig
from jsig.scipy import signal
from tests.support import ROOT, assert_close, noise, run_python

FUNCTIONS = [
    (getattr(ours, name), getattr(theirs, name))
    for ours, theirs in ((signal, scipy.signal), (signal.windows, scipy.signal.windows))
    for name in ours.__all__
    if inspect.isfunction(getattr(ours, name)) and name not in ("sosfreqz", "lombscargle")
]


def test_the_manual_lists_every_name_that_is_left_out():
    assert len(signal.__all__) >= 140 and set(signal.__all__) <= set(scipy.signal.__all__)
    assert sorted(signal.windows.__all__) == sorted(scipy.signal.windows.__all__)
    page = (ROOT / "docs" / "scipy.md").read_text()
    assert not [
        name
        for name in scipy.signal.__all__
        if f"`{name}`" not in page and name not in signal.__all__
    ]


def test_arguments_have_the_same_names_order_and_defaults():
    def described(function):
        parameters = inspect.signature(function).parameters.values()
        plain = (p for p in parameters if p.name not in ("xp", "device"))
        return [(p.name, p.kind, repr(p.default).replace("_periodic", "")) for p in plain]

    for ours, theirs in FUNCTIONS:
        expected, found = described(theirs), described(ours)
        assert found[: len(expected)] == expected, ours.__name__
        assert all(kind is inspect.Parameter.KEYWORD_ONLY for _, kind, _ in found[len(expected) :])
        assert ours.__doc__


def test_scipy_is_not_imported():
    code = "from jsig.scipy import signal; import sys; signal.step(([1], [1, 1]))"
    assert run_python("-c", f"{code}; print('scipy.signal' in sys.modules)").strip() == "False"


def test_numpy_in_gives_numpy_out_in_its_own_precision_whatever_the_settings(rng):
    x = noise(rng, 3000)
    with jax.enable_x64(False):
        b, a = signal.butter(6, 0.02)
        y = signal.filtfilt(b.copy(), a.copy(), x)
        assert signal.welch(np.float32(x), np.float64(2))[1].dtype == np.float32
        on_device = signal.filtfilt(b, a, jnp.asarray(x))
    assert type(y) is np.ndarray and y.dtype == np.float64 and y.flags.writeable
    assert isinstance(on_device, jax.Array) and on_device.dtype == np.float32
    expected = scipy.signal.sosfiltfilt(scipy.signal.butter(6, 0.02, output="sos"), x)
    assert_close((y, on_device), (expected, expected), 1e-5)


def test_a_script_transforms(rng):
    x, t = noise(rng, 60), np.linspace(0, 3, 8)

    def script(library, cutoff):
        z, p, k = library.lp2hp_zpk(*library.buttap(2), cutoff)
        b, a = library.bilinear(*library.zpk2tf(z, p, k), fs=4)
        y = library.fftconvolve(library.lfilter(b, a, x), library.windows.kaiser(5, cutoff), "same")
        short_time = library.ShortTimeFFT(library.windows.hann(8), 4, 1.0)
        response = library.lti([cutoff], [1, 1, cutoff]).step(T=t)[1]
        return short_time.spectrogram(y).sum() + response.sum()

    cutoffs, step = np.array([1.0, 2.0]), 1e-5
    found = jax.jit(jax.vmap(jax.value_and_grad(lambda c: script(signal, c))))(cutoffs)
    at = [np.array([script(scipy.signal, c) for c in cutoffs + k * step]) for k in (0, 1, -1)]
    assert_close(found, (at[0], (at[1] - at[2]) / (2 * step)), 1e-7)


def test_systems_are_pytrees_pickle_and_go_to_jsig():
    system = signal.dlti([2], [2, -1], dt=0.1)
    assert isinstance(system, signal.TransferFunction) and not isinstance(system, signal.lti)
    for copy in (pickle.loads(pickle.dumps(system)), jax.jit(lambda s: s)(system)):
        assert (type(copy), copy.dt, copy.den.tolist()) == (type(system), 0.1, [1, -0.5])
    assert jsig.dc_gain(jsig.as_system(system)) == 2
    assert pickle.loads(pickle.dumps(signal.welch)) is signal.welch


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.butter(2, [0.1, 0.2]),
        lambda s: s.butter(2.5, 0.1),
        lambda s: s.lfilter(np.eye(2), 1, np.ones(3)),
        lambda s: s.lfilter([1, 1], 1, np.ones((2, 3)), zi=np.ones((3, 1))),
        lambda s: s.freqz([1], fs=[1, 2]),
        lambda s: s.iirnotch(0.1, [1, 2]),
        lambda s: s.convolve(np.ones((2, 3)), np.ones((3, 2)), "valid"),
        lambda s: s.fftconvolve([1], [[1]]),
        lambda s: s.zpk2sos([1j], [0.5], 1),
        lambda s: s.find_peaks(np.ones((2, 2))),
        lambda s: s.lsim(s.dlti(1, [1, 0]), None, [0, 1]),
        lambda s: s.tf2ss([1, 2, 3], [1, 2]),
    ],
)
def test_the_classes_of_exception(call):
    with pytest.raises(Exception) as theirs:
        call(scipy.signal)
    with pytest.raises(theirs.type):
        call(signal)
