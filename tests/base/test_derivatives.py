import jax
import numpy as np
import pytest

from jsig._base.derivatives import with_derivative_of


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_a_borrowed_derivative_has_derivatives_inside_a_scan(outer, inner):
    def square(x, _):
        return with_derivative_of(x * x, jax.lax.stop_gradient(x * x)), None

    assert outer(inner(lambda x: jax.lax.scan(square, x, length=2)[0]))(1.0) == 12


def test_a_borrowed_derivative_leaves_the_value_alone():
    values = jax.vmap(with_derivative_of, (0, None))(np.array([1.0, np.nan, np.inf]), 2.0)
    assert values.tolist() == [2, 2, 2]
