"""`lfilter`, `sosfilt` and `simulate`, each system with its own coefficients."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import signal

import jsig
from benchmarks.measure import (
    Run,
    check_limit,
    compare,
    report,
    run_eagerly,
    run_host,
    run_jax,
    run_philtorch,
)
from benchmarks.timing import median_seconds

rng = np.random.default_rng(0)


def noise(*shape: int, dtype: str = "float32") -> np.ndarray:
    return rng.standard_normal(shape, dtype="float32").astype(dtype)


def filters(count: int, order: int = 4, dtype: str = "float32") -> tuple[np.ndarray, np.ndarray]:
    designs = [signal.butter(order, w) for w in np.linspace(0.3, 0.6, min(count, 1024))]
    b, a = (np.resize(v, (count, order + 1)).astype(dtype) for v in zip(*designs, strict=True))
    return b, a


def sections(count: int) -> np.ndarray:
    return np.float32([signal.butter(8, w, output="sos") for w in np.linspace(0.1, 0.6, count)])


def scipy_loop(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> Run:
    run = run_host(lambda: [function(*member) for member in zip(*arrays, strict=True)])
    return Run(np.stack(run.result), run.seconds)


def plain_lfilter(b: Array, a: Array, x: Array) -> Array:
    """What a user would write by hand."""
    b, a = b / a[0], a / a[0]

    def step(z: Array, x: Array) -> tuple[Array, Array]:
        y = b[0] * x + z[0]
        return jnp.append(z[1:], 0) + b[1:] * x - a[1:] * y, y

    return jax.lax.scan(step, jnp.zeros_like(a[1:]), x)[1]


def plain_simulate(A: Array, B: Array, C: Array, D: Array, u: Array) -> Array:
    return jax.lax.scan(lambda x, u: (A @ x + B @ u, C @ x + D @ u), jnp.zeros(len(A)), u.T)[1].T


def power_gradient(lfilter: Callable[..., Array]) -> Callable[..., Any]:
    return jax.grad(lambda b, a, x: jnp.mean(lfilter(b, a, x) ** 2), (0, 1))


def doubling(x: np.ndarray) -> Run:
    return run_jax(lambda x: 2 * x, x)


def many_filters() -> None:
    args = *filters(1024), noise(1024, 2048)
    scipy, philtorch = scipy_loop(signal.lfilter, *args), run_philtorch("lfilter", *args)
    for how, function in (("", jsig.lfilter), (", under vmap", jax.vmap(jsig.lfilter))):
        ours = report(f"lfilter, 1,024 order-4 filters x 2,048{how}", run_jax(function, *args))
        compare(ours, "SciPy loop", scipy, 12)
        compare(ours, "philtorch", philtorch, 30)
        check_limit("time", ours.seconds / doubling(args[2]).seconds, 2, "x `2 * x`")
    compare(ours, "vmapped scan", run_jax(jax.vmap(plain_lfilter), *args))
    for method in ("scan", "parallel"):
        run = run_jax(functools.partial(jsig.lfilter, method=method), *args)
        compare(report(f"the same, method={method!r}", run), "SciPy loop", scipy)
    with jax.enable_x64():
        double = [np.float64(v) for v in args]
        ours = report("the same, float64", run_jax(jsig.lfilter, *double))
    compare(ours, "SciPy loop", scipy_loop(signal.lfilter, *double), tolerance=1e-12)

    ours = report("gradient of mean(y^2) in b and a", run_jax(power_gradient(jsig.lfilter), *args))
    compare(
        ours,
        "autodiff of a vmapped scan",
        run_jax(power_gradient(jax.vmap(plain_lfilter)), *args),
        10,
    )
    compare(ours, "philtorch", run_philtorch("lfilter_gradient", *args), 12)
    for order in (4, 32):
        b, a = np.ones((2, 1024, order + 1), "float32") * 0.5 ** np.arange(
            order + 1, dtype="float32"
        )
        scratch = run_jax(power_gradient(jsig.lfilter), b, a, args[2]).scratch_bytes or 0
        check_limit(f"scratch, order {order}", scratch / args[2].nbytes, 3, "x the signals")


def as_they_come() -> None:
    """NumPy's arrays, and time on the first axis, against the same call on the device."""
    b, a, x = *filters(1024), noise(1024, 2048)
    on_device = run_jax(jsig.lfilter, b, a, x)
    for dtype in ("float32", "float64"):
        ours = run_eagerly(jsig.lfilter, b, a, x.astype(dtype))
        report(f"lfilter, 1,024 x 2,048, eagerly from NumPy's {dtype}", ours)
        compare(ours, "under jit, on the device", on_device)

    for how, run in (("under jit", run_jax), ("eagerly", run_eagerly)):
        for count, length in ((1024, 2048), (64, 100_000), (2, 1_000_000)):
            b, a, x = *filters(count), noise(count, length)
            last = run(jsig.lfilter, b, a, x)
            ours = run(functools.partial(jsig.lfilter, axis=0), b, a, x.T.copy())
            report(f"lfilter along axis 0, {length:,} x {count:,}, {how}", ours)
            compare(ours, "along the last axis", Run(last.result.T, last.seconds), 1 / 1.5)


def both_ways() -> None:
    x = rng.standard_normal((64, 250_000))
    for cutoff, how in ((0.2, "in floats"), (0.02, "so narrow that it runs in doubles")):
        sos = signal.butter(16, cutoff, output="sos")
        title = f"sosfiltfilt, 8 sections, 64 x 250,000, eagerly from NumPy's float64, {how}"
        ours = report(title, run_eagerly(jsig.sosfiltfilt, sos, x))
        compare(ours, "SciPy", run_host(functools.partial(signal.sosfiltfilt, sos, x)), 8)
    single = x.astype("float32")
    scratch = run_jax(jsig.sosfiltfilt, sections(1)[0], single).scratch_bytes or 0
    check_limit("scratch under jit", scratch / single.nbytes, 0.01, "x the signals")


def one_long_gradient() -> None:
    (b,), (a,) = filters(1)
    x = noise(2**20)
    run = run_jax(power_gradient(jsig.lfilter), b, a, x)
    ours = report("gradient of mean(y^2) in b and a, one signal of 2^20", run)
    compare(ours, "autodiff of a scan", run_jax(power_gradient(plain_lfilter), b, a, x))
    batch = run_jax(power_gradient(jsig.lfilter), b, a, x.reshape(32, -1))
    compare(ours, "32 signals of 2^15", batch, tolerance=None)


def many_sections() -> None:
    args = sections(1024), noise(1024, 2048)
    ours = report("sosfilt, 1,024 filters of 4 sections x 2,048", run_jax(jsig.sosfilt, *args))
    compare(ours, "SciPy loop", scipy_loop(signal.sosfilt, *args), 20)
    sos, x = sections(1)[0], noise(2**21)
    ours = report("sosfilt, 4 sections, one signal of 2^21", run_jax(jsig.sosfilt, sos, x))
    compare(ours, "SciPy", run_host(lambda: signal.sosfilt(sos, x)), 4)


def many_systems() -> None:
    A = 0.9 * np.linalg.qr(noise(1024, 8, 8))[0]
    args = A, noise(1024, 8, 2), noise(1024, 2, 8), noise(1024, 2, 2), noise(1024, 2, 1024)
    run = run_jax(lambda A, B, C, D, u: jsig.simulate(jsig.ss(A, B, C, D, 1.0), u).y, *args)
    ours = report("simulate, 1,024 systems of 8 states, 2 x 2, 1,024 steps", run)
    with jax.default_matmul_precision("highest"):
        compare(ours, "vmapped scan", run_jax(jax.vmap(plain_simulate), *args), 8)
    compare(ours, "philtorch", run_philtorch("simulate", *args), 40)


def growth() -> None:
    for count, length in ((1024, 2048), (1024, 20480), (10240, 2048)):
        args = *filters(count), noise(count, length)
        ours = report(f"growth: lfilter, {count:,} x {length:,}", run_jax(jsig.lfilter, *args))
        compare(ours, "2 * x", doubling(args[2]), tolerance=None)
        report("its gradient", run_jax(power_gradient(jsig.lfilter), *args))


def call_overhead() -> None:
    (b,), (a,) = filters(1)
    args = b, a, noise(64)
    on_device = jax.device_put(args)
    start = time.perf_counter()
    result = jax.block_until_ready(jsig.lfilter(*on_device))
    first = time.perf_counter() - start
    seconds = median_seconds(lambda: jsig.lfilter(*on_device).block_until_ready())
    ours = report("one signal of 64 samples, called eagerly", Run(result, seconds, first))
    scipy = run_host(lambda: signal.lfilter(*args))
    compare(ours, "SciPy", scipy)
    compare(report("the same from NumPy", run_eagerly(jsig.lfilter, *args)), "SciPy", scipy)


def other_shapes() -> None:
    """No shape should be slower than SciPy."""
    for count, length, nb, na, dtype in (
        (1, 10_000, 3, 3, "float32"),
        (2, 10_000, 17, 17, "float32"),
        (12, 100_000, 5, 5, "float32"),
        (100_000, 16, 3, 3, "float32"),
        (1, 100_000, 101, 1, "float32"),
        (1, 100_000, 257, 3, "float32"),
        (1, 100_000, 1, 51, "float32"),
        (1, 20_000, 1, 1001, "float32"),
        (1, 10_000, 5, 5, "complex64"),
        (64, 10_000, 5, 5, "complex64"),
    ):
        b, x = noise(nb, dtype=dtype), noise(count, length, dtype=dtype)
        a = np.append(1, noise(na - 1) / (2 * na)).astype(dtype)
        title = f"lfilter, {count:,} x {length:,}, len(b) {nb}, len(a) {na}, {dtype}"
        ours = report(title, run_jax(jsig.lfilter, b, a, x))
        compare(ours, "SciPy", run_host(functools.partial(signal.lfilter, b, a, x)), 1)


if __name__ == "__main__":
    for part in (
        many_filters,
        as_they_come,
        both_ways,
        one_long_gradient,
        many_sections,
        many_systems,
        growth,
        call_overhead,
        other_shapes,
    ):
        part()
