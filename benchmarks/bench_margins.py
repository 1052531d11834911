"""The margins of 10,000 loops, and loops with dead time."""

import control
import numpy as np
from jax import Array

import jsig
from benchmarks.measure import compare, report, run_host, run_jax

COUNT, PEERS = 10_000, 200


def main() -> None:
    rng = np.random.default_rng(0)
    rates = 10 ** rng.uniform(-0.5, 0.5, (COUNT, 4))
    den = np.float32([np.poly(-member) for member in rates])
    num = np.float32(rng.uniform(1.5, 3, (COUNT, 1)) * den[:, -1:])
    delays = np.float32(rng.uniform(0.05, 0.2, COUNT))

    def of_loop(loop: jsig.System) -> tuple[Array, ...]:
        found = jsig.margins(loop)
        return found.gain, found.phase, found.modulus

    def peer() -> tuple[np.ndarray, ...]:
        loops = (control.tf(num[i].astype(float), den[i].astype(float)) for i in range(PEERS))
        return tuple(np.transpose([control.stability_margins(loop)[:3] for loop in loops]))

    ours = run_jax(lambda num, den: of_loop(jsig.tf(num, den)), num, den)
    report(f"margins: {COUNT:,} loops of order 4, float32", ours)
    compare(ours, "python-control, in a loop", run_host(peer, COUNT / PEERS), target=100)

    t = np.linspace(0, 40, 401)
    jobs = {
        "margins": of_loop,
        "is_stable": lambda loop: jsig.is_stable(jsig.feedback(loop)),
        "step_response at 401 times": lambda loop: jsig.step_response(jsig.feedback(loop), t),
    }
    for name, job in jobs.items():

        def with_delay(num: Array, den: Array, delays: Array, job=job) -> object:
            return job(jsig.tf(num, den) * jsig.dead_time(delays))

        run = run_jax(with_delay, num[:1000], den[:1000], delays[:1000])
        report(f"{name}: 1,000 of them with dead time", run)


if __name__ == "__main__":
    main()
