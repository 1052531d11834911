"""The `jit` wrapper around the body of every public function.

JAX keeps a function's traces, lowerings and executables for as long as the function lives. On a CPU
an executable holds a few memory mappings for each fused loop, and Linux ends a process at 65,530.
So each body is `jit` of a function that nothing else refers to, and past a budget one of those is
replaced by a fresh one. No cache is cleared: a user's programs stay, and so does a running call's.
"""

import functools
import gc
import inspect
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import jax
from jax.sharding import NamedSharding, PartitionSpec

from jsig._base.checks import is_concrete
from jsig._base.primitives import is_under_rules, refused_on_tpu, standard_rules

P = ParamSpec("P")
R = TypeVar("R")

# Sizes of programs are in lines of StableHLO, each of which takes up to a third of a mapping.
BUDGET = 2**16
_OVERHEAD = 20  # of any trace, however short
_EXECUTABLE = 80  # the memory that even the smallest one takes
_TRANSFORMED = 1000  # assumed for what an eager `vmap` or `grad` compiles, which is not seen

_lock = threading.RLock()
_sizes: dict["_Programs", int] = {}
_clock = 0  # counts the programs compiled


def compiled(body: Callable[P, R]) -> Callable[P, R]:
    """Compile `body`, whose positional arguments are arrays and keyword-only ones static.

    The body is traced under `standard_rules`. Like one of JAX's primitives, it stays compiled under
    `jax.disable_jit`, so that a debugger meets no NaN but those in its results. Its programs count
    towards `BUDGET`.
    """
    parameters = inspect.signature(body).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]

    def make_jitted() -> Any:
        @functools.wraps(body)
        def traced(*args: Any, **options: Any) -> Any:
            if jit_is_disabled():
                with jax.disable_jit(False):
                    return call(*args, **options)
            programs.traces += 1
            with standard_rules():
                function = functools.partial(body, **options)
                return refused_on_tpu(_with_automatic_sharding(function, refused_on_tpu(args)))

        return jax.jit(traced, static_argnames=static)

    programs = _Programs(make_jitted)

    @functools.wraps(body)
    def call(*args: Any, **options: Any) -> Any:
        jitted, traces = programs.use(), programs.traces
        results = jitted(*args, **options)
        if programs.traces != traces and not jit_is_disabled():
            programs.add(_compiled_size(jitted, args, options, results))
        return results

    return cast(Callable[P, R], call)


class _Programs:
    """All that JAX keeps for one body, through `jitted`, which `make_jitted` makes anew."""

    def __init__(self, make_jitted: Callable[[], Any]) -> None:
        self._make_jitted = make_jitted
        self._last_used = 0
        self.jitted = make_jitted()
        self.traces = 0

    def use(self) -> Any:
        """Return `jitted`, for a call."""
        self._last_used = _clock
        return self.jitted

    def add(self, size: int) -> None:
        """Count a new program, and drop those of the largest and idlest bodies to make room."""
        global _clock
        with _lock:
            _clock += size > 0
            self._last_used = _clock
            # A program that is past the budget on its own must not be compiled for every call.
            _sizes[self] = _sizes.get(self, 0) + min(size, BUDGET // 4) + _OVERHEAD
            if sum(_sizes.values()) <= BUDGET:
                return
            while sum(_sizes.values()) > 0.75 * BUDGET:
                dropped = max(_sizes, key=lambda x: _sizes[x] * (1 + _clock - x._last_used))
                del _sizes[dropped]
                dropped.jitted = dropped._make_jitted()
        gc.collect()  # JAX holds executables in cycles, which could lie about for thousands more


def _compiled_size(jitted: Any, args: Any, options: dict[str, Any], results: Any) -> int:
    """Return the size of what was compiled for a call. JAX still has the lowering at hand."""
    if is_concrete(args, results):
        return _EXECUTABLE + jitted.lower(*args, **options).as_text().count("\n")
    return 0 if is_under_rules.get() or is_staging() else _TRANSFORMED


def _with_automatic_sharding(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Call `function`, leaving it to the compiler to shard its intermediate values.

    On a mesh with explicit axes JAX wants every operation's sharding spelled out. Here only the
    results' is: an axis is sharded like the arguments' axis of the same size. That choice sets
    where a result lives, never what it is.
    """
    types = [jax.typeof(x) for x in jax.tree.leaves(args)]
    meshes = [jax.sharding.get_abstract_mesh(), *(t.sharding.mesh for t in types)]
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(*args)
    sharded = {
        axes: (size, position)
        for t in types
        for position, (size, axes) in enumerate(zip(t.shape, t.sharding.spec, strict=True))
        if axes is not None
    }

    def sharding_of(result: jax.ShapeDtypeStruct) -> NamedSharding:
        spec: list[Any] = [None] * result.ndim
        used: set[str] = set()
        for axes, (size, position) in sharded.items():
            names = set(axes) if isinstance(axes, tuple) else {axes}
            free = [i for i, n in enumerate(result.shape) if n == size and spec[i] is None]
            if free and not names & used:
                spec[position if position in free else free[0]] = axes
                used |= names
        return NamedSharding(mesh, PartitionSpec(*spec))

    with jax.sharding.use_abstract_mesh(mesh):
        automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes)
        shapes = jax.eval_shape(functools.partial(automatic, out_sharding=PartitionSpec()), *args)
        return automatic(*args, out_sharding=jax.tree.map(sharding_of, shapes))


def jit_is_disabled() -> bool:
    """Return whether this is inside `jax.disable_jit()`."""
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]


_nothing = jax.jit(lambda: 0)


def is_staging() -> bool:
    """Return whether operations are being recorded, as under `jit`, and not run."""
    return isinstance(_nothing(), jax.core.Tracer)
