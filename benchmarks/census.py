"""What a call would cost on an A100, counted in the program that XLA's GPU compiler makes of it.

    make census                  the headline jobs, and then every public function and its gradient
    make census ONLY="lfilter"   the jobs whose names contain one of these words

It needs JAX's CUDA plugin, but no GPU. Nothing is run, so nothing is timed.

launches  Kernels and library calls. A loop counts once for each trip, or once if its trips depend
          on data, and a branch counts as its cheaper arm.
waits     Times that the host needs a value from the device: one for a branch, and two for a loop
          whose trips depend on data.
traffic   The bytes of all launches' operands and results, over those of the call's own.
"""

import dataclasses
import itertools
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.topologies import get_topology_desc

import jsig

A100 = {
    "cuda_compute_capability": "{major: 8}",
    "clock_rate_ghz": 1.41,
    "core_count": 108,
    "fpus_per_core": 64,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_core": 164 * 1024,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    **{f"registers_per_{unit}_limit": 2**16 for unit in ("core", "block")},
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    **{f"thread_dim_limit_{axis}": n for axis, n in zip("xyz", (1024, 1024, 64), strict=True)},
    **{f"block_dim_limit_{axis}": 2 ** (31 if axis == "x" else 16) - 1 for axis in "xyz"},
}
NO_LAUNCH = re.compile(r"parameter|constant|(get-)?tuple.*|bitcast|opt-barrier|after-all|.*-done")


class Cost(NamedTuple):
    launches: float
    waits: float
    traffic: float


@dataclasses.dataclass
class Instruction:
    size: int
    operation: str
    operands: set[str]
    attributes: str

    def callee(self, key: str) -> str:
        return re.findall(rf"{key}=(%[\w.-]+)", self.attributes)[0]


Program = dict[str, dict[str, Instruction]]


def parse(text: str) -> Program:
    """Return the instructions of each computation in HLO text, by name. The main one is "ENTRY"."""
    program: Program = {}
    for name, body in re.findall(r"^(ENTRY|%\S+) [^\n]*\n(.*?)^\}", text, re.MULTILINE | re.DOTALL):
        lines = re.findall(r"(%\S+) = (.+?) ([a-z][\w-]*)\((.*?)\)(.*)", body)
        program[name] = {
            result: Instruction(
                size_of(type_), operation, set(re.findall(r"%[\w.-]+", given)), rest
            )
            for result, type_, operation, given, rest in lines
        }
    return program


def size_of(type_: str) -> int:
    """Return the bytes of a type such as `(f32[4,2]{1,0}, pred[])`."""
    total = 0
    for bits, shape in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", type_):
        total += max(1, int(bits or 8) // 8) * int(np.prod([int(n or 1) for n in shape.split(",")]))
    return total


def steps(program: Program, name: str = "ENTRY") -> Iterator[tuple[Cost, Instruction]]:
    """Yield all that costs anything in a computation, with its traffic in bytes."""
    for one in program[name].values():
        if one.operation == "while":
            known = re.search(r'known_trip_count":\{"n":"(\d+)', one.attributes)
            trips = int(known[1]) if known else 1
            yield Cost(0, 0 if known else 2, 0), one
            for cost, inner in steps(program, one.callee("body")):
                yield Cost(*(trips * x for x in cost)), inner
        elif one.operation == "conditional":
            arms = set(re.findall(r"%[\w.-]+", one.attributes)) & set(program)
            yield Cost(0, 1, 0), one
            yield from min(([*steps(program, arm)] for arm in arms), key=total)
        elif one.operation == "call":
            yield from steps(program, one.callee("to_apply"))
        elif not NO_LAUNCH.fullmatch(one.operation):
            read = sum(program[name][x].size for x in one.operands & program[name].keys())
            yield Cost(1, 0, one.size + read), one


def total(parts: Any) -> Cost:
    return Cost(*np.sum([Cost(0, 0, 0), *(cost for cost, _ in parts)], 0).tolist())


def compiled_for_a100(function: Callable[..., Any], *args: Any) -> Any:
    device = " ".join(f"{key}: {value}" for key, value in A100.items())
    target = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{{device}}}'
    target += " dnn_version_info {major: 9 minor: 8}"
    (gpu,) = get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices
    place = jax.NamedSharding(jax.sharding.Mesh([gpu], "all"), jax.P())
    types = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), args)
    return jax.jit(function).lower(*types).compile({"xla_gpu_autotune_level": 0})


def census(function: Callable[..., Any], *args: Any) -> Cost:
    compiled = compiled_for_a100(function, *args)
    cost, memory = total(steps(parse(compiled.as_text()))), compiled.memory_analysis()
    own = memory.argument_size_in_bytes + memory.output_size_in_bytes
    return cost._replace(traffic=round(cost.traffic / own, 1))


class Job(NamedTuple):
    name: str
    function: Callable[..., Any]
    args: Any
    limit: Cost | None = None
    is_large: bool = True  # a tiny call's traffic is mostly a library's workspace


def headline_jobs() -> list[Job]:
    def floats(*shapes: tuple[int, ...]) -> list[Any]:
        return [jax.ShapeDtypeStruct(shape, "float32") for shape in shapes]

    def power(b: Any, a: Any, x: Any) -> Any:
        return jnp.mean(jsig.lfilter(b, a, x) ** 2)

    def simulate(A: Any, B: Any, C: Any, D: Any, u: Any) -> Any:
        return jsig.simulate(jsig.ss(A, B, C, D, dt=1.0), u).y

    def step_response(den: Any, t: Any) -> Any:
        return jsig.step_response(jsig.tf([1.0], den), t)

    def fit_io(u: Any, y: Any) -> Any:
        return jsig.fit_io(u, y, 4).loss

    def varying_power(sos: Any, x: Any) -> Any:
        return jnp.mean(jsig.sosfilt_varying(sos, x) ** 2)

    def spectrogram_loss(x: Any) -> Any:
        return jnp.mean(abs(jsig.stft(x, nperseg=1024)[2]))

    varying = floats((256, 1, 6, 16384), (256, 16384))
    n, x = 4096, (4096, 16384)
    filters, plants = floats((n, 5), (n, 5), x), floats((n, 8, 8), (n, 8, 2), (n, 2, 8), (n, 2, 2))
    return [
        Job("2 * x", lambda x: 2 * x, floats(x)),
        Job("lfilter", jsig.lfilter, filters, Cost(60, 0, 6)),
        Job("lfilter's gradient", jax.grad(power, (0, 1)), filters, Cost(150, 0, 15)),
        Job("sosfilt", jsig.sosfilt, floats((n, 4, 6), x), Cost(100, 0, 8)),
        Job("one long signal", jsig.sosfilt, floats((4, 6), (2**24,)), Cost(100, 0, 8)),
        Job("simulate", simulate, plants + floats((n, 2, 4096)), Cost(80, 0, 12)),
        Job("sosfilt_varying", jsig.sosfilt_varying, varying),
        Job("sosfilt_varying's gradient", jax.grad(varying_power), varying),
        Job("convolve", jsig.convolve, floats(x, (255,)), Cost(11, 1, 6.5)),
        Job("welch", lambda x: jsig.welch(x, nperseg=1024)[1], floats((64, 2**18))),
        Job("stft's gradient", jax.grad(spectrogram_loss), floats((64, 2**18))),
        Job("step_response", step_response, floats((10_000, 5), (1000,)), Cost(150, 2, 15)),
        Job("fit_io", fit_io, floats((1000, 2000), (1000, 2000)), Cost(918, 64, 203)),
    ]


def public_functions() -> Iterator[Job]:
    """The calls of the tests' contract, which cover every public function, with gradients."""
    from tests.test_contract import CASES

    for name, case in CASES.items():
        yield Job(name, case.with_gradient, case.in_single_precision(), is_large=False)


def main(words: list[str]) -> bool:
    """Print the table, and return whether every job compiled, within its limits."""
    print(f"{'':40}{'launches':>9}{'waits':>7}{'traffic':>9}{'compile, s':>12}   at most")
    sound = True
    for job in itertools.chain(headline_jobs(), public_functions()):
        if words and not any(word in job.name for word in words):
            continue
        start = time.perf_counter()
        try:
            cost = census(job.function, *job.args)
        except Exception as error:
            print(f"{job.name[:39]:40}FAILED: {error}")
            sound = False
            continue
        traffic = f"{cost.traffic:.1f}" if job.is_large else ""
        row = f"{job.name[:39]:40}{cost.launches:9.0f}{cost.waits:7.0f}{traffic:>9}"
        row += f"{time.perf_counter() - start:12.1f}"
        if job.limit:
            met = all(x <= most for x, most in zip(cost, job.limit, strict=True))
            row += f"   {', '.join(map(str, job.limit))}: {'met' if met else 'MISSED'}"
            sound &= met
        print(row, flush=True)
        jax.clear_caches()
    return sound


if __name__ == "__main__":
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    sys.exit(not main(sys.argv[1:]))
