"""The examples run, and print what theory says."""

import re

import numpy as np
from scipy.io import wavfile

from tests.support import ROOT, run_python


def run(name, *arguments):
    return run_python(ROOT / "examples" / name, *arguments)


def numbers(pattern, text):
    return np.array(re.findall(pattern, text), float)


def test_quickstart_on_a_recording(tmp_path, rng):
    wavfile.write(tmp_path / "noise.wav", 8000, np.int16(rng.normal(0, 3000, (1500, 2))))
    printed = run("quickstart.py", tmp_path / "noise.wav")
    errors = numbers(r"(?:error|difference) (\S+)", printed)
    assert len(errors) == 5
    assert errors.max() < 1e-3


def test_two_processes_fit_one_filter():
    lines = sorted(line for line in run("distributed.py").splitlines() if " holds " in line)
    assert [line.split(":")[0] for line in lines] == [
        f"process {i} holds 16 of 32 records" for i in range(2)
    ]
    first, second = (numbers(r"-?\d\.\d+", line) for line in lines)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first, [0.2, -0.1, 0.3, 1.0, -1.1, 0.6], atol=2e-3)


def test_a_sweep_in_chunks(rng):
    R, L, C = 1 + 0.1 * rng.standard_normal((3, 10**6))
    damping = R / 2 * np.sqrt(C / L)
    overshoot = np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    printed = run("sweep.py", "--systems", 10_000)
    assert "of 10,000 circuits" in printed
    standard_error = overshoot.std() / 100
    assert abs(numbers(r"mean ([\d.]+)", printed) - overshoot.mean()) < 4 * standard_error


def test_a_stream_in_chunks():
    got, expected = numbers(r"\d\.\d+", run("stream.py", "--samples", 5_000_000))
    np.testing.assert_allclose(got, expected, 1e-3)


def test_band_powers_of_a_raw_recording():
    printed = run("band_powers.py")
    powers = numbers(r"([\d.]+) to +([\d.]+) uV\^2", printed)
    noise = 0.04 * np.array([3, 4, 5, 17])[:, None]
    rhythm = np.array([0, 0, 1, 0])[:, None] * np.array([5, 40]) ** 2 / 2
    np.testing.assert_allclose(powers[:4], noise + rhythm, rtol=0.04, atol=0.025)
    assert (powers[4] < 3).all()  # the hum had 5,000
    np.testing.assert_allclose(numbers(r"([\d.]+) to ([\d.]+) uV\n", printed), [[5, 40]], 0.03)
    at_alpha, at_beta = numbers(r"([\d.]+) at", printed)
    assert at_alpha > 0.98 and at_beta < 0.02


def test_an_equalizer_trained_on_spectrograms():
    found = numbers(r"([\d.]+) Hz, Q ([\d.]+), gain (\S+)", run("train_equalizer.py"))
    np.testing.assert_allclose(found, [[300, 1, 6], [1200, 2, -8], [4000, 1.5, 4]], rtol=0.04)


def test_one_pid_for_many_plants(tmp_path):
    printed = run("tune_pid.py", tmp_path / "loops.png")
    before, after = numbers(r"in (\S+) s, at worst (\S+) s; least modulus margin (\S+)", printed)
    assert (after[:2] < before[:2] / 2).all()
    assert 0.5 <= after[2] < 0.6
    assert (tmp_path / "loops.png").stat().st_size > 10_000
