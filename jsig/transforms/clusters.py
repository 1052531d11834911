"""Which eigenvalues of a Schur form are repeated, and how well it determines them."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._linalg.triangular import connected, decouple
from jsig.transforms.branches import growth


def eigenvalue_clusters(T: Array, uncertainty: Array, discrete: bool) -> tuple[Array, Array]:
    """Return the eigenvalues of a triangular `T` with repeated ones equal, and their errors.

    `uncertainty` bounds the error of each entry. Eigenvalues that such errors could each move onto
    the other are one, and the mean of a cluster is far better determined than its members.
    """
    T, uncertainty = lax.stop_gradient((T, uncertainty))
    values, floor = jnp.diagonal(T), jnp.diagonal(uncertainty)
    gaps = jnp.abs(values - values[:, None])

    def widen(together: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        V, W = decouple(T, together, jnp.zeros_like(floor))[1:]
        count = together.sum(-1).astype(floor.dtype)
        error = ((jnp.abs(W) @ uncertainty) * jnp.abs(V.T)).sum(-1)
        error = jnp.where(together, error, 0).sum(-1) / count
        means = jnp.where(together, values, 0).sum(-1) / count
        reach = 4 * jnp.minimum(error, error[:, None])
        return connected(together | (gaps <= reach)), (means, error)

    start = connected(gaps <= floor + floor[:, None])
    rounds = loops.scan(widen, start, length=3)[1]
    means, error = rounds[0][-1], rounds[1][-1]
    means = jnp.where(jnp.abs(means) <= error, 0, means)
    # A cluster that is scattered as far as the stability boundary may have a member on it.
    scatter = jnp.where(means == means[:, None], jnp.abs(values - means), 0).max(-1)
    margin = jnp.abs(growth(means, discrete) - discrete)
    return means, jnp.where(1.5 * scatter > margin, jnp.maximum(error, 1.01 * margin), error)
