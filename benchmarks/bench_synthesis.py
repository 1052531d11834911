"""Designing state feedback for 10,000 systems of 6 states, and filtering 100 records."""

import control
import jax
import numpy as np
from jax import Array
from scipy import linalg

import jsig
from benchmarks.measure import check_limit, compare, report, run_host, run_jax

COUNT, PEERS, STATES, INPUTS = 10_000, 100, 6, 2
Q, R = np.eye(STATES), np.eye(INPUTS)
POLES = np.array([-1 + 1j, -1 - 1j, -2, -3, -2 + 2j, -2 - 2j])


def plant(A: Array, B: Array, dt: float | None = None) -> jsig.StateSpace:
    return jsig.ss(A, B, B.mT, 0, dt)


def design(name, ours, peer_name, peer, A: np.ndarray, B: np.ndarray, target: float = 0) -> None:
    title = f"{name}: {COUNT:,} systems with B of shape {B.shape[1:]}, {B.dtype}"
    run = report(title, run_jax(ours, A, B))
    pairs = list(zip(A[:PEERS].astype(float), B[:PEERS].astype(float), strict=True))
    loop = run_host(lambda: np.stack([peer(*pair) for pair in pairs]), scale=COUNT / PEERS)
    compare(run, f"{peer_name} loop (1 in {COUNT // PEERS})", loop, target=target)
    check_limit("compile", run.compile_seconds or 0, 2, "s")


def filter_records(A: np.ndarray, B: np.ndarray, y: np.ndarray) -> None:
    def ours(A: Array, B: Array, y: Array) -> Array:
        return jsig.kalman_filter(plant(A, B, 1.0), y, 1, 1, P0=1).states

    def in_numpy() -> np.ndarray:
        F, C, x, P, states = A[0], B[0].T, np.zeros(STATES), Q, []
        for sample in y[0].T:
            M = np.linalg.solve(C @ P @ C.T + R, C @ P).T
            states.append(x + M @ (sample - C @ x))
            x, P = F @ states[-1], F @ (P - M @ C @ P) @ F.T + Q
        return np.transpose(states)[None]

    title = f"kalman_filter: {len(y)} records of {y.shape[-1]:,} samples, {STATES} states, float32"
    run = report(title, run_jax(ours, A, B, y))
    compare(run, f"NumPy loop (1 in {len(y)})", run_host(in_numpy, scale=len(y)))


def main() -> None:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((COUNT, STATES, STATES), np.float32) / 2
    B = rng.standard_normal((COUNT, STATES, INPUTS), np.float32)
    for name, dt, peer in ("lqr", None, control.lqr), ("discrete lqr", 1.0, control.dlqr):
        design(
            name,
            lambda A, B, dt=dt: jsig.lqr(plant(A, B, dt), Q, R).gain,
            "control",
            lambda A, B, peer=peer: peer(A, B, Q, R)[0],
            A,
            B,
            target=20,
        )
    with jax.enable_x64():  # some of these poles are too sensitive for a gain in float32
        design(
            "place",
            lambda A, B: jsig.place(plant(A, B), POLES),
            "control",
            lambda A, B: control.place(A, B, POLES),
            A.astype(float),
            B[..., :1].astype(float),
        )
    design(
        "solve_lyapunov",
        lambda A, B: jsig.solve_lyapunov(A, B @ B.mT),
        "SciPy",
        lambda A, B: linalg.solve_continuous_lyapunov(A, -B @ B.T),
        A - 3 * np.eye(STATES, dtype=np.float32),
        B,
    )
    filter_records(A[:100] / 2, B[:100], rng.standard_normal((100, INPUTS, 1000), np.float32))


if __name__ == "__main__":
    main()
