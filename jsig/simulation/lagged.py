"""A recurrence in which each signal has a lag of its own, and so needs only a buffer.

    v[n + lags[i], i] = (M v[n] + b[n])[i],   with v = 0 until then

A state is a signal with the lag 1. The transposed recurrence is the same one, backwards in time and
with `M` transposed. Differentiating a scan instead would copy the buffer at every step.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

from jsig._base import loops
from jsig._base.loops import vary_like
from jsig._base.primitives import primitive
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._kernels.routines import routine


def lagged(M: Array, lags: Array, b: Array) -> Array:
    """Return `v`, `(..., time, signals)` like `b`, for whole `lags` of at least 1."""
    lags = jnp.nan_to_num(lax.stop_gradient(lags)).clip(1, b.shape[-2] + 1).astype(jnp.int32)
    batch = batch_shape(system=(M, 2), delays=(lags, 1), u=(b, 2))
    operands = [broadcast_batch(x, batch, rank) for x, rank in ((M, 2), (lags, 1), (b, 2))]
    return _lagged_p.bind(*(vary_like(x, *operands) for x in operands))[0]


@routine((2, 1, 2), lambda M, lags, b: b, of_member=True)
def _run_lagged(M: Array, lags: Array, b: Array) -> Array:
    def step(sources: Array, n: Array) -> tuple[Array, Array]:
        v = jnp.where(lags <= n, sources[jnp.maximum(n - lags, 0), jnp.arange(len(M))], 0)
        return lax.dynamic_update_index_in_dim(sources, sources[n] + M @ v, n, 0), v

    return loops.scan(step, b, jnp.arange(len(b), dtype=lags.dtype))[1]


def _jvp(operands: Any, tangents: Any) -> Any:
    (M, lags, _), (dM, _, db), (v,) = operands, tangents, _lagged_p.bind(*operands)
    terms = [] if isinstance(db, ad.Zero) else [db]
    terms += [] if isinstance(dM, ad.Zero) else [v @ dM.mT]
    return [v], _lagged_p.bind(M, lags, sum(terms[1:], terms[0]))


def _transposed(cotangents: Any, M: Array, lags: Array, _: Any) -> list[Array | None]:
    backwards = jnp.flip(ad.instantiate_zeros(cotangents[0]), -2)
    return [None, None, jnp.flip(_lagged_p.bind(M.mT, lags, backwards)[0], -2)]


_lagged_p: Primitive = primitive(
    "lagged",
    lambda M, lags, b: [b],
    mlir.lower_fun(_run_lagged, multiple_results=False),
    jvp=_jvp,
    transpose=_transposed,
)
