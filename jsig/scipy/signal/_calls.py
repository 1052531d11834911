"""SciPy's conventions for a call: NumPy's arrays in and out, and one filter at a time.

A call that is given no array of JAX's runs at once, in the precision of its arguments whatever
JAX's settings are, and returns NumPy's arrays. Any other call is one of jsig's, and transforms.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jsig._base.arguments import as_numbers
from jsig._base.checks import leaves_of
from jsig._base.dtypes import float_dtype
from jsig._base.primitives import standard_rules
from jsig._precision.digits import float64_scope

F = TypeVar("F", bound=Callable[..., Any])


class BadCoefficients(UserWarning):
    """SciPy's warning that it dropped tiny coefficients. They are kept here, so it never comes."""


class WrongArgument(TypeError, ValueError):
    """For an argument of the wrong type SciPy raises now the one and now the other."""


def is_host(*values: Any) -> bool:
    """Return whether there is no array of JAX's among `values`."""
    return not any(isinstance(x, jax.Array) for x in leaves_of(values))


def namespace(*values: Any) -> Any:
    """Return NumPy for host data, and else JAX's version of it."""
    return np if is_host(*values) else jnp


def like_scipy(function: F) -> F:
    """Give a function the convention above."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        try:
            if not is_host(args, options):
                with standard_rules():
                    return function(*args, **options)
            with float64_scope(), standard_rules():
                return to_numpy(function(*args, **options))
        except TypeError as error:
            if type(error) is not TypeError:
                raise
            raise WrongArgument(*error.args).with_traceback(error.__traceback__) from None

    return cast(F, call)


def to_numpy(result: Any) -> Any:
    """Return a pytree with writable NumPy arrays, or scalars, in place of JAX's arrays."""
    if isinstance(result, jax.Array):
        return np.array(result, np.intp if result.dtype == np.int32 else None)[()]
    if type(result) in (tuple, list):
        return type(result)(map(to_numpy, result))
    if type(result) is dict:
        return {name: to_numpy(value) for name, value in result.items()}
    return result


def run(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call one of jsig's functions under that convention."""
    return like_scipy(function)(*args, **options)


def adopted(function: F, vectors: str = "", scalars: str = "") -> F:
    """Return a function of jsig's that has SciPy's call, without the batch axes that SciPy refuses.

    `vectors` and `scalars` name arguments, between spaces. `fs` is always a scalar.
    """
    signature = inspect.signature(function)

    def call(*args: Any, **options: Any) -> Any:
        bound = signature.bind(*args, **options)
        given = bound.arguments
        if "fs" in given:
            given["fs"] = as_rate(given["fs"], signature.parameters["fs"].default is None)
        for name in given.keys() & vectors.split():
            check_vector(name, given[name])
        for name in given.keys() & scalars.split():
            given[name] = as_scalar(name, given[name])
        return function(*bound.args, **bound.kwargs)

    name, summary = function.__name__, (function.__doc__ or "").split("\n\n")[0]
    wrapper = functools.update_wrapper(like_scipy(call), function)
    wrapper.__doc__ = f"{summary}\n\nThe arguments are SciPy's. See `jsig.{name}`."
    wrapper.__module__ = __name__
    return cast(F, wrapper)


def as_scalar(name: str, value: Any) -> Any:
    """Return one number, which on the host is Python's, so that it has no say in the precision."""
    if value is None or type(value) in (int, float):
        return value
    number = as_numbers(name, value)
    if np.size(number) != 1:
        raise WrongArgument(f"{name} must be a single scalar here, got shape {np.shape(number)}")
    return number.reshape(()) if isinstance(number, jax.Array) else np.asarray(number).item()


def as_rate(fs: Any, optional: bool = False) -> Any:
    """Check a sampling rate."""
    if fs is None and not optional:
        raise ValueError("Sampling rate fs must be a number, and cannot be none.")
    return as_scalar("Sampling rate fs", fs)


def check_vector(name: str, value: Any) -> None:
    """Refuse an array with more than one axis."""
    if value is not None and np.ndim(array := as_numbers(name, value)) > 1:
        raise ValueError(f"{name} must be a 1-D array here, got shape {array.shape}")


def floats(*, least: int = 1, **given: Any) -> list[Any]:
    """Return floating arrays with at least so many axes: NumPy's, unless one of them is JAX's."""
    arrays = [as_numbers(name, value) for name, value in given.items()]
    xp = namespace(*arrays)

    def floating(x: Any) -> Any:
        x = xp.asarray(x)
        if xp is jnp:
            return x.astype(float_dtype(x))
        return x.astype(
            np.result_type(x, np.float32) if x.dtype.kind in "fc" else float, copy=False
        )

    return [x.reshape((1,) * (least - x.ndim) + x.shape) for x in map(floating, arrays)]


def vectors(**given: Any) -> list[Any]:
    """Return the same with just one axis."""
    for name, value in given.items():
        check_vector(name, value)
    return floats(**given)


def real_if_so(x: Any) -> Any:
    """Return complex values on the host as real ones if all are, as NumPy's roots would be."""
    return x.real if isinstance(x, np.ndarray) and not x.imag.any() else x
