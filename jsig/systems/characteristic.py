"""The polynomials of a state-space system, with derivatives that survive repeated roots."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import broadcast_batch, pad_last
from jsig._linalg.eigenvalues import eigenvalues
from jsig._numerics.polynomials import from_roots
from jsig._numerics.scaling import balance, size
from jsig.systems.cascades import Matrices
from jsig.systems.integrators import Counts, pinned
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import StateSpace, TransferFunction
from jsig.systems.system import arrays_of


def transfer_function(system: StateSpace, at_dc: Counts) -> TransferFunction:
    """Return a SISO system as `num` over a monic `den`, given how many roots it has at DC.

    They are multiplied out from the roots, which is accurate and leaves no phantom coefficient.
    """
    batch = system.batch_shape
    matrices = tuple(broadcast_batch(x, batch, 2) for x in arrays_of(system))
    count = jnp.stack([jnp.broadcast_to(x, batch) for x in at_dc])
    return TransferFunction(*_polynomials(matrices, count, system.is_discrete), system.dt)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _polynomials(matrices: Matrices, count: Array, discrete: bool) -> tuple[Array, Array]:
    return _from_roots(*matrices, count, discrete=discrete)


@compiled
def _from_roots(
    A: Array, B: Array, C: Array, D: Array, count: Array, *, discrete: bool
) -> tuple[Array, Array]:
    zeros, gain = zeros_and_gain(StateSpace(A, B, C, D, None))
    num, den = from_roots(pinned(jnp.stack([zeros, eigenvalues(A)]), count, discrete))
    num = gain[..., None] * num
    return (num, den) if jnp.iscomplexobj(A) else (num.real, den.real)


@_polynomials.defjvp
def _polynomials_jvp(discrete: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    num, den = _polynomials(primals[0], primals[1], discrete)
    return (num, den), _tangents(den, primals[0], tangents[0])


@compiled
def _tangents(den: Array, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Differentiate `adj(x - A) = sum N[k] x^(n-1-k)`, where `N[k+1] = A N[k] + den[k+1]`."""
    (A, B, C, D), (dA, dB, dC, dD) = primals, tangents
    n = A.shape[-1]
    eye = jnp.eye(n, dtype=A.dtype)

    def step(state: tuple[Array, Array], a: Array) -> tuple[Any, Any]:
        N, dN = state
        da = -(N * dA.mT).sum((-2, -1), keepdims=True)
        db = dC @ N @ B + C @ dN @ B + C @ N @ dB
        return (A @ N + a * eye, dA @ N + A @ dN + da * eye), (db[..., 0, 0], da[..., 0, 0])

    terms = jnp.moveaxis(den[..., 1:], -1, 0)[..., None, None]
    start = broadcast_batch(eye, A.shape[:-2], 2)
    changes = loops.scan(step, (start, 0 * dA), terms)[1]
    d_num, d_den = (pad_last(jnp.moveaxis(x, 0, -1), 1, 0) for x in changes)
    d_num = d_num + dD[..., 0] * den + D[..., 0] * d_den

    # The recursion should end at zero. If the poles are far apart it is unstable, and does not.
    M = balance(lax.stop_gradient(A))[0]

    def follow(state: tuple[Array, Array], a: Array) -> tuple[Any, None]:
        N, _ = state
        return (M @ N + a * eye, (size(M) @ size(N)).max((-2, -1), initial=0)), None

    end, bound = loops.scan(follow, (start, size(den[..., 0])), lax.stop_gradient(terms))[0]
    ok = size(end).max((-2, -1), initial=0) <= float(jnp.finfo(A.dtype).eps) ** 0.4 * bound
    return nan_unless(ok | (n == 0), d_num), nan_unless(ok | (n == 0), d_den)
