"""`python -m jsig check`: each method on this device, against its equations in NumPy."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsig._base.platforms import WITH_DOUBLES, default_platform
from jsig._kernels import loader
from jsig._kernels.methods import Method
from jsig.filtering.lfilter import lfilter, sosfilt
from jsig.filtering.varying import sosfilt_varying
from jsig.simulation.simulate import simulate
from jsig.systems.factories import ss

_TOLERANCES = {"float32": 1e-3, "float64": 1e-10}
_RADIUS = 0.95  # of the slowest pole
_MEMORY = 1024  # samples, after which such a pole has forgotten its input
_COMPARED = 16  # members, from the first to the last


class Job(NamedTuple):
    """A batch of recurrences, with one member in each row of the coefficients `c` and of `x`."""

    run: Callable[[Any, Any, Method], Any]
    definition: Callable[[np.ndarray, np.ndarray], np.ndarray]
    c: np.ndarray
    x: np.ndarray


def _difference_equations(c: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Run sections `[b, a]` in turn. `c` is `(members, sections, 2 + 2 order, time or 1)`."""
    (members, length), order = x.shape, c.shape[2] // 2 - 1
    for section in np.broadcast_to(c, (*c.shape[:3], length)).swapaxes(0, 1):
        b, a = np.split(section, 2, 1)
        x, y = np.pad(x, [(0, 0), (order, 0)]), np.zeros((members, order + length), complex)
        for n in range(length):
            window = slice(n, n + order + 1)
            terms = b[:, ::-1, n] * x[:, window] - a[:, ::-1, n] * y[:, window]
            y[:, n + order] = terms.sum(1) / a[:, 0, n]
        x = y[:, order:]
    return x


def _fixed_sections(c: np.ndarray, x: np.ndarray) -> np.ndarray:
    return _difference_equations(c[..., None], x)


def _in_overlapping_segments(c: np.ndarray, x: np.ndarray) -> np.ndarray:
    rows = x.reshape(-1, _MEMORY)
    before = np.pad(rows, [(1, 0), (0, 0)])[:-1]
    return _fixed_sections(c, np.hstack([before, rows]))[:, _MEMORY:].reshape(x.shape)


def _state_equations(M: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`M` is `[[A, B], [C, D]]`, with as many outputs as inputs."""
    n = M.shape[-1] - u.shape[1]
    x, y = np.zeros((len(u), n)), np.zeros(u.shape, complex)
    for t in range(u.shape[-1]):
        x, y[..., t] = np.hsplit(np.einsum("mij,mj->mi", M, np.hstack([x, u[..., t]])), [n])
    return y


def _jobs(members: int, length: int) -> dict[str, Callable[[], Job]]:
    rng = np.random.default_rng(0)

    def noise(shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape, np.float32)

    def biquads(*shape: int) -> np.ndarray:
        radius, angle = rng.uniform(0.5, _RADIUS, shape), rng.uniform(0.3, 2.8, shape)
        a = np.stack([np.ones(shape), -2 * radius * np.cos(angle), radius**2], -1)
        return np.concatenate([noise((*shape, 3)), a], -1)

    def direct_form() -> Job:
        a = [np.convolve(*pair) for pair in biquads(members, 2)[..., 3:]]
        c = np.hstack([noise((members, 5)), a])[:, None]

        def run(c: Any, x: Any, method: Method) -> Any:
            return lfilter(c[:, 0, :5], c[:, 0, 5:], x, method=method)

        return Job(run, _fixed_sections, c, noise((members, length)))

    def sections(members: int, length: int, definition: Any) -> Job:
        def run(c: Any, x: Any, method: Method) -> Any:
            return sosfilt(c, x, method=method)

        return Job(run, definition, biquads(members, 4), noise((members, length)))

    def state_space() -> Job:
        M = noise((members, 10, 10))
        M[:, :8, :8] = _RADIUS * np.linalg.qr(M[:, :8, :8])[0]

        def run(M: Any, u: Any, method: Method) -> Any:
            system = ss(M[:, :8, :8], M[:, :8, 8:], M[:, 8:, :8], M[:, 8:, 8:], dt=1)
            return simulate(system, u, method=method).y

        return Job(run, _state_equations, M, noise((members, 2, length // 2)))

    def varying() -> Job:
        count, share = members // 8, np.linspace(0, 1, length)
        c = biquads(count, 1)[..., None] * share + biquads(count, 1)[..., None] * (1 - share)

        def run(c: Any, x: Any, method: Method) -> Any:
            return sosfilt_varying(c, x, method=method)

        return Job(run, _difference_equations, c, noise((count, length)))

    return {
        "lfilter": direct_form,
        "sosfilt": lambda: sections(members, length, _fixed_sections),
        "long": lambda: sections(1, members * length // 8, _in_overlapping_segments),
        "simulate": state_space,
        "varying": varying,
    }


def _errors_of(job: Job) -> Callable[[Any, Any], tuple[float, float]]:
    """Return what judges `y`, and the gradients of `sum(x * y)` with the first `x` held.

    Each gradient is judged along one direction, in which a complex step gives the derivative.
    """
    chosen = np.unique(np.linspace(0, len(job.x) - 1, _COMPARED).astype(int))
    c, x, step = job.c[chosen].astype(float), job.x[chosen].astype(float), 1e-30j
    directions = [np.random.default_rng(1).standard_normal(v.shape) for v in (c, x)]
    moved = (
        job.definition(c + step * directions[0], x),
        job.definition(c, x + step * directions[1]),
    )

    def sums(terms: np.ndarray) -> np.ndarray:
        return terms.reshape(len(chosen), -1).sum(1)

    def errors(y: Any, gradients: Any) -> tuple[float, float]:
        expected, of_gradients = moved[0].real, []
        for gradient, direction, result in zip(gradients, directions, moved, strict=True):
            terms = np.asarray(gradient)[chosen] * direction
            slopes = sums(x * result.imag) / step.imag
            usual = np.sqrt(sums(terms**2)) + np.finfo(float).tiny ** 0.5
            of_gradients.append(abs(sums(terms) - slopes) / usual)
        return abs(np.asarray(y)[chosen] - expected).max() / abs(expected).max(), np.max(
            of_gradients
        )

    return errors


def _timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """Return the result, and the median time of warm calls."""
    compiled, times = jax.jit(function), list[float]()
    result = jax.block_until_ready(compiled(*args))
    while len(times) < 3 or sum(times) < 0.1:
        start = time.perf_counter()
        jax.block_until_ready(compiled(*args))
        times.append(time.perf_counter() - start)
    return result, statistics.median(times)


def _gradients(run: Callable[..., Any], c: Any, x: Any) -> Any:
    return jax.grad(lambda c, given: jnp.sum(x * run(c, given)), (0, 1))(c, x)


def _rows(job: Job, methods: list[Method], dtypes: list[str]) -> Iterator[tuple[str, bool]]:
    job = job._replace(c=job.c.astype(np.float32))
    errors_of = _errors_of(job)
    for dtype in dtypes:
        with jax.enable_x64(dtype == "float64"):
            c, x = jnp.asarray(job.c, dtype), jnp.asarray(job.x, dtype)
            _, limit = _timed(lambda x: 2 * x, x)
        for method in methods:
            run = functools.partial(job.run, method=method)  # type: ignore[call-arg]
            try:
                with jax.enable_x64(dtype == "float64"):
                    y, forward = _timed(run, c, x)
                    gradients, both = _timed(functools.partial(_gradients, run), c, x)
            except Exception as error:  # the report is for just such faults
                yield f"{dtype:9}{method:9}FAILED with {type(error).__name__}: {error}", False
                continue
            errors = errors_of(y, gradients)
            right = all(error <= _TOLERANCES[dtype] for error in errors)
            row = f"{dtype:9}{method:9}{errors[0]:8.0e}{1e3 * forward:9.2f}{forward / limit:9.1f}"
            yield f"{row}{errors[1]:12.0e}{1e3 * both:9.2f}  {'ok' if right else 'WRONG'}", right


def _methods(platform: str, job: str) -> list[Method]:
    # On an accelerator a scan launches for each sample: minutes, for a long signal.
    methods: list[Method] = ["scan"] if platform == "cpu" or job != "long" else []
    kernel = {"cpu": loader.kernel, "cuda": loader.cuda_kernel}.get(platform)
    return (
        [*methods, "parallel", "native"] if kernel and kernel().folder else [*methods, "parallel"]
    )


def check(names: list[str]) -> bool:
    """Print the table for the jobs named, or for all, and return whether all was right."""
    platform = default_platform()
    jobs = _jobs(*((512, 2048) if platform == "cpu" else (4096, 8192)))
    if unknown := set(names) - set(jobs):
        raise SystemExit(f"there is no job {unknown.pop()!r}; choose from {', '.join(jobs)}")
    dtypes = ["float32", "float64"] if platform in WITH_DOUBLES else ["float32"]

    print(f"\n{'':20}{'error':>8}{'ms':>9}{'/ 2 * x':>9}{'gradient':>12}{'ms':>9}")
    all_right = True
    for name in names or jobs:
        job = jobs[name]()
        print(f"{name}, {' x '.join(map(str, job.x.shape))}")
        for row, right in _rows(job, _methods(platform, name), dtypes):
            print(f"  {row}", flush=True)
            all_right &= right
    print("All agree with the definition." if all_right else "Please report this output.")
    return all_right
