import re

import jax
import numpy as np

from jsig._core import linalg
from jsig._core.eigenvalues import eigenvalues
from tests.support import assert_close, noise


def test_lapack_never_gets_a_batch_that_it_would_wait_for(rng):
    """Two such batches side by side can hang two cores, but only now and then."""
    A, B = noise(rng, (5, 41, 6, 6)) + 6 * np.eye(6), noise(rng, (6, 2))
    both = jax.jit(jax.vmap(lambda A: (linalg.solve(A, B), eigenvalues(A))))
    text = both.trace(A).lower(lowering_platforms=("cpu",)).as_text()
    batches = re.findall(r"@lapack_.* : \(tensor<([\dx]*)x6x6x", text)
    assert len(batches) >= 3
    assert all(batch.isdigit() and int(batch) < 41 for batch in batches)
    assert_close(both(A), (np.linalg.solve(A, B), np.sort_complex(np.linalg.eigvals(A))))
