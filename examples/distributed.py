"""Fit one filter to records that are split between two processes.

Usage: python examples/distributed.py. It starts and stops both processes, on this machine's CPU.
On a cluster, run `work` once on each host, after the `jax.distributed.initialize` that suits it.
"""

import multiprocessing
import multiprocessing.connection
import socket
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy import signal

import jsig

PROCESSES = 2
HIDDEN = [0.2, -0.1, 0.3], [1.0, -1.1, 0.6]


def own_records(process: int) -> tuple[np.ndarray, np.ndarray]:
    """Return noisy records that no other process sees."""
    rng = np.random.default_rng(process)
    u = rng.standard_normal((16, 1024))
    return np.float32(u), np.float32(signal.lfilter(*HIDDEN, u) + rng.normal(0, 0.01, u.shape))


def coefficients(p: Array) -> tuple[Array, Array]:
    k1, k2 = jnp.tanh(p[3:])  # reflection coefficients: stable for every p
    return p[:3], jnp.array([1, k1 * (1 + k2), k2])


@jax.jit
def fit(u: Array, y: Array) -> tuple[Array, Array]:
    """Nothing here knows of processes: the mean over sharded records becomes an all-reduce."""
    steps = 600
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    def step(_: int, carry: Any) -> Any:
        p, state = carry
        gradient = jax.grad(lambda p: jnp.mean((jsig.lfilter(*coefficients(p), u) - y) ** 2))(p)
        update, state = optimizer.update(gradient, state)
        return optax.apply_updates(p, update), state

    start = jnp.zeros(5)
    return coefficients(jax.lax.fori_loop(0, steps, step, (start, optimizer.init(start)))[0])


def work() -> None:
    mesh = jax.make_mesh((jax.device_count(),), ("records",), (jax.sharding.AxisType.Auto,))
    split = jax.NamedSharding(mesh, jax.P("records"))
    own = own_records(jax.process_index())
    u, y = (jax.make_array_from_process_local_data(split, records) for records in own)
    b, a = (" ".join(f"{c:.5f}" for c in np.asarray(v)) for v in fit(u, y))
    held = f"{len(own[0])} of {len(u)} records"
    sys.stdout.write(f"process {jax.process_index()} holds {held}: b = {b}, a = {a}\n")


def join_and_work(address: str, process: int) -> None:
    jax.config.update("jax_platforms", "cpu")
    jax.distributed.initialize(address, PROCESSES, process, coordinator_bind_address=address)
    work()
    jax.distributed.shutdown()


def main() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    spawn = multiprocessing.get_context("spawn")
    workers = [spawn.Process(target=join_and_work, args=(address, i)) for i in range(PROCESSES)]
    for worker in workers:
        worker.start()
    try:
        # Stop at the first failure: the others would wait for it for minutes.
        while running := [worker.sentinel for worker in workers if worker.is_alive()]:
            multiprocessing.connection.wait(running)
            if any(worker.exitcode for worker in workers):
                break
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
    return int(any(worker.exitcode for worker in workers))


if __name__ == "__main__":
    sys.exit(main())
