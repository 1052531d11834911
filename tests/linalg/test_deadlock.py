"""No call of LAPACK gets a batch that jaxlib would share out and wait for.

Such calls side by side hang only now and then, so it is the programs that are checked.
"""

import math
import re

import jax
import pytest

from jsig._linalg.lapack import LAPACK_CAN_DEADLOCK
from tests.support import run_python
from tests.test_contract import CASES

# jaxlib's count of operations for a real m x n matrix, and a last operand with k columns.
COSTS = {
    "getrf": lambda m, n, k: n**3,
    "trsm": lambda m, n, k: n * n * k,
    "potrf": lambda m, n, k: n**3 / 3,
    "geqrf": lambda m, n, k: 2 * m * n * min(m, n),
    "orgqr": lambda m, n, k: 2 * m * n * n,
    "ungqr": lambda m, n, k: 2 * m * n * n,
    "syevd": lambda m, n, k: 5 * n**3,
    "geev": lambda m, n, k: 10 * n**3,
    "gesdd": lambda m, n, k: 20 * m * n * min(m, n),
}
# All other functions share the solves and eigenvalues of these.
USERS = "firls|gust|fitting-(fit_|least|stable_state)|is_stable|simulation-initial_state"


@pytest.mark.parametrize("name", [name for name in CASES if re.search(USERS, name)])
def test_lapack_gets_small_batches(name):
    case, size = CASES[name], 2**18

    def with_curvature(*args):
        return jax.jvp(case.with_gradient, args, args)

    function = jax.vmap(with_curvature if case.differentiable else case.function)
    args = [jax.ShapeDtypeStruct((size, *x.shape), x.dtype) for x in case.args]
    text = jax.jit(function).trace(*args).lower(lowering_platforms=("cpu",)).as_text()
    for kind, routine, types in re.findall(r"@lapack_(\w)(\w+)_ffi.* : \((.*?)\) ->", text):
        shapes = [[*map(int, re.findall(r"(\d+)x", t))] for t in types.split(", ")]
        *batch, m, n = shapes[0]
        work = COSTS[routine](m, n, shapes[-1][-1]) * (3 if kind in "cz" else 1)
        assert (math.prod(batch) - 1) * work < 200_000 or not LAPACK_CAN_DEADLOCK, routine


THREADS = """
from concurrent.futures import ThreadPoolExecutor
import faulthandler, jax, jsig, numpy as np
faulthandler.dump_traceback_later(120, exit=True)
bands = np.linspace(0.1, 0.8, 256)[:, None, None] * np.array([[0, 0.9], [1, 1.2]])
def design(_):
    return jsig.firls(31, bands, [1, 1, 0, 0]).block_until_ready()
print(len(list(ThreadPoolExecutor(4).map(design, range(16)))))
"""


def test_threads_side_by_side():
    assert run_python("-c", THREADS).strip() == "16"
