"""Eager calls share programs between lengths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jsig._base.compiled import compiled
from jsig._base.size_classes import size_class
from jsig._engine.padded_call import Cut, Length, Padded, Size, in_size_classes
from jsig._precision.digits import digits_of
from tests.support import assert_close, cpu_mesh


class Centring:
    """Takes the mean from a signal, and notes the lengths that it is traced for."""

    def __init__(self):
        self.traced = []

        @compiled
        def body(x, length, *, axis):
            self.traced.append(x.shape[axis])
            if x.ndim > 2:
                raise ValueError(f"got shape {x.shape}")
            mean = x.sum(axis, keepdims=True) / (x.shape[axis] if length is None else length)
            return x - mean, mean

        self.body = body

    def __call__(self, x, axis=-1, **options):
        length = x.shape[axis]
        run = in_size_classes(self.body, (Cut(length, axis), None), **options)
        return run(Padded(x, axis), Length(length), axis=axis)


@pytest.mark.parametrize("rows", [1, 3, 1000, 10**6])
def test_classes_are_few_and_waste_little(rows):
    lengths = np.unique(np.geomspace(1, 2**24, 3000).astype(int))
    sizes = np.array([size_class(int(n), rows) for n in lengths])
    assert (sizes >= lengths).all()
    assert ((sizes - lengths <= lengths / 8) | ((sizes - lengths) * rows < 2**16)).all()
    assert len(set(sizes)) <= 8 * 24
    assert all(size_class(int(size), rows) == size for size in sizes)


@pytest.mark.parametrize("put", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("axis", [0, -1])
def test_lengths_of_one_class_share_a_program(rng, put, axis):
    centre = Centring()
    for length in (300, 401, 512):
        x = np.moveaxis(rng.normal(size=(length, 2)), 0, axis)
        mean = x.mean(axis, keepdims=True)
        assert_close(centre(put(x), axis), (x - mean, mean))
    assert set(centre.traced) == {512}


def test_traced_sharded_and_large_calls_keep_their_length():
    centre, mesh = Centring(), cpu_mesh(AxisType.Auto)
    jax.eval_shape(centre, np.ones(10))
    jax.eval_shape(lambda: centre(np.ones(11)))
    sharding = NamedSharding(mesh, PartitionSpec("batch"))
    assert len(centre(jax.device_put(np.ones((4, 12)), sharding))[0].devices()) == 4
    centre(np.ones((300, 1001)))
    assert centre.traced == [10, 11, 12, 1001]


def test_results_stay_on_their_device_and_weakly_typed():
    device = jax.devices("cpu")[2]
    assert Centring()(jax.device_put(np.ones(5), device))[0].devices() == {device}
    assert not Centring()(np.ones(5))[0].committed
    assert in_size_classes(compiled(lambda x: 2 * x), Cut(5))(Padded(jnp.full(5, 1.0))).weak_type


def test_an_error_quotes_the_shape_that_was_given():
    with pytest.raises(ValueError, match=r"got shape \(2, 3, 5\)"):
        Centring()(np.ones((2, 3, 5)))


def test_digits_pass_through_padding_and_cutting():
    run = in_size_classes(compiled(lambda x: 2 * x), Cut(3), float64=True)
    x = 1 + 1e-12 * np.arange(3)
    with jax.enable_x64(False):
        y = run(Padded(run(Padded(x))))
        assert y.dtype == np.float32
        assert (digits_of(y) == 4 * x).all()


def test_a_size_is_static_and_an_edge_is_repeated():
    body = compiled(lambda x, *, count: (jnp.arange(count), x.min(), count))
    ramp, least, count = in_size_classes(body, (Cut(7), None, None))(
        Padded(np.array([3.0, 2.0]), edge=True), count=Size(7)
    )
    assert (ramp.tolist(), least, count) == (list(range(7)), 2, 256)
