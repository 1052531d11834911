"""Coefficients that have a time axis."""

from jax import Array

from jsig._base.shapes import with_rank


def as_stream(name: str, x: Array, axes: tuple[str, ...], length: int) -> Array:
    """Return `x` as `(..., *axes, time)`, where time has `length` entries, or one for a constant.

    A scalar, or an array with just `axes`, is a constant too.
    """
    if x.ndim in (0, len(axes)):
        return with_rank(x, len(axes))[..., None]
    if x.ndim < len(axes) or x.shape[-1] not in (1, length):
        layout = ", ".join(["...", *axes, "time"])
        raise ValueError(
            f"{name} must have shape ({layout}), with {length} times like the signal or 1 for a "
            f"constant; got {x.shape}"
        )
    return x
