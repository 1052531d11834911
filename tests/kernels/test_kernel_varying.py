"""The kernel's time-varying routines on every instruction set, at ragged sizes."""

import numpy as np
import pytest

from jsig._engine.varying_cascade import varying_biquads, varying_direct
from jsig._engine.varying_state_space import varying_states
from tests.engine import varying_references as reference
from tests.kernels.test_kernel import check
from tests.support import noise


@pytest.mark.parametrize(
    ("members", "states", "length", "dtype"),
    [
        (19, 3, 251, "float32"),
        (1, 1, 1, "float32"),
        (9, 17, 37, "float64"),
        (1, 5, 490, "complex128"),
        (5, 2, 15, "complex64"),
    ],
)
def test_states(instruction_set, rng, members, states, length, dtype):
    args = reference.state_problem(rng, (members,), states, length, dtype)
    check(
        lambda *a: varying_states(*a, "native"), reference.states, args, dtype, instruction_set, rng
    )


@pytest.mark.parametrize(
    ("members", "sections", "length", "dtype"),
    [
        (17, 1, 481, "float32"),
        (1, 3, 241, "float32"),
        (11, 2, 1, "float64"),
        (5, 2, 250, "complex64"),
        (1, 1, 19, "complex128"),
    ],
)
def test_biquads(instruction_set, rng, members, sections, length, dtype):
    args = reference.biquad_problem(rng, (members,), sections, length, dtype)
    check(
        lambda *a: varying_biquads(*a, "native"),
        reference.biquads,
        args,
        dtype,
        instruction_set,
        rng,
    )


@pytest.mark.parametrize(
    ("members", "order", "length", "dtype"),
    [(18, 1, 245, "float32"), (1, 7, 243, "float64"), (5, 40, 33, "complex128")],
)
def test_direct(instruction_set, rng, members, order, length, dtype):
    """One stream of coefficients serves the whole batch."""
    b, a, _, state = reference.direct_problem(rng, (), 2, order + 1, length, dtype)
    args = b, a, noise(rng, (members, length), dtype), np.tile(state, (members, 1))
    check(
        lambda *a: varying_direct(*a, "native"), reference.direct, args, dtype, instruction_set, rng
    )
