import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jsig
from tests.support import assert_close

NUM, DEN = np.array([[1.0, 2], [3, 4], [5, 6]]), np.array([1.0, 0.5])


def test_a_batch_is_indexed_iterated_and_mapped():
    batch = jsig.tf(NUM, DEN, 0.1)
    assert (batch.batch_shape, batch.order, batch[1:].batch_shape) == ((3,), 1, (2,))
    assert repr(batch[-1]) == "tf(num=[5., 6.], den=[1. , 0.5], dt=0.1)"
    assert [float(member.num[0]) for member in batch] == [1, 3, 5]
    for dt in (0.1, np.array(0.1)):
        assert_close(jax.vmap(lambda H: H.num * H.dt)(jsig.tf(NUM, DEN, dt)), 0.1 * NUM)
    with pytest.raises(IndexError):
        batch[3]


def test_systems_pickle_and_hold_any_leaves():
    for dt in (None, 0.1, np.array(0.1)):
        system = jsig.tf(NUM, DEN, dt)
        structure = jax.tree.structure(system)
        copy = pickle.loads(pickle.dumps(system))
        assert jax.tree.structure(copy) == structure
        assert_close(copy, system, 0)
        for leaf in (0.0, True, "label"):
            labelled = jax.tree.map(lambda _, leaf=leaf: leaf, system)
            assert jax.tree.structure(labelled) == structure
            assert f"num={leaf!r}" in repr(labelled)


def test_a_period_given_as_a_number_is_neither_trained_nor_compiled_in():
    system, optimizer = jsig.tf(NUM, DEN, 0.1), optax.adamw(0.1, weight_decay=0.5)

    @jax.jit
    def train(H):
        gradient = jax.grad(lambda H: (H.num * H.dt).sum())(H)
        return optax.apply_updates(H, optimizer.update(gradient, optimizer.init(H), H)[0])

    trained = train(system)
    assert trained.dt == 0.1
    assert (np.asarray(trained.num) < NUM).all()
    jsig.inverse(system)
    with jax.no_tracing(True):
        assert jsig.inverse(jsig.tf(NUM, DEN, 0.2)).dt == 0.2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jsig.tf([1], [0, 0]), "den must not be all zeros"),
        (lambda: jsig.tf([], [1]), "num must have at least one"),
        (lambda: jsig.tf(NUM, np.ones((2, 2))), r"num has \(3,\), den has \(2,\)"),
        (lambda: jsig.tf(NUM, DEN, 0), "dt must be positive"),
        (lambda: jsig.digital_filter([1], [0, 1]), r"a\[0\] must not be zero"),
        (lambda: jsig.sos([[1, 2, 3]]), "sections must have shape"),
        (lambda: jsig.ss(np.eye(2), [[1]], [[1, 0]], 0), r"B must have shape \(..., 2, inputs\)"),
        (lambda: jsig.ss(np.eye(2), np.eye(2), np.eye(2), 0).to_tf(), "channel"),
        (lambda: jsig.tf(DEN, 1).to_ss(), "must be proper"),
        (lambda: jsig.tf(DEN, 1).to_ss("jordan"), "form must be one of"),
        (lambda: jsig.tf(NUM, DEN) * jsig.tf(NUM, DEN, 0.1), "dt=0.1 and dt=None"),
        (lambda: jsig.tf(NUM, DEN, 0.2) + jsig.tf(NUM, DEN, 0.1), "time base"),
        (lambda: jsig.feedback(jsig.tf(1, 1), sign=1), "no solution"),
        (lambda: jsig.inverse(jsig.tf(0 * NUM, DEN, 0.1)), "no inverse"),
        (lambda: jsig.rc_lowpass(-1, 1), "R must be positive"),
    ],
)
def test_wrong_host_data_raises(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_none_is_no_array():
    with pytest.raises(TypeError, match="D must hold numbers, got None"):
        jsig.ss(1, 1, 1, None)


def test_wrong_device_data_spoils_one_member():
    system = jsig.tf(NUM, DEN, jnp.array([0.1, -1, 0.2]))
    product = system * jsig.tf(NUM, DEN, 0.1)
    assert np.isnan(system.num).all(-1).tolist() == [False, True, False]
    assert np.isnan(product.num).all(-1).tolist() == [False, True, True]
    mixed = jsig.tf(jnp.array([[0.0, 1, 2], [1, 1, 2]]), DEN).to_ss()
    assert np.isnan(mixed.C).all((1, 2)).tolist() == [False, True]
