"""philtorch's side of a benchmark: `JOB FILE` replaces the arrays in FILE by the job's results.

It runs in an environment of its own. Each job has several forms, and the fastest one counts.
"""

import functools
import sys
from collections.abc import Callable, Iterator

import numpy as np
import torch
from philtorch import lpv, lti

from benchmarks.timing import median_seconds

Forms = Iterator[Callable[[], tuple[torch.Tensor, ...]]]


def lfilter(b: torch.Tensor, a: torch.Tensor, x: torch.Tensor) -> Forms:
    for form in ("df2", "tdf2", "df1", "tdf1"):
        yield lambda form=form: (lti.lfilter(b / a[:, :1], a[:, 1:] / a[:, :1], x, form=form),)


def gradients(forms: Forms, *coefficients: torch.Tensor) -> Forms:
    """Turn each form into the gradient of the mean square of its output."""
    for c in coefficients:
        c.requires_grad_()
    for form in forms:
        yield lambda form=form: torch.autograd.grad(form()[0].square().mean(), coefficients)


def lfilter_gradient(b: torch.Tensor, a: torch.Tensor, x: torch.Tensor) -> Forms:
    return gradients(lfilter(b, a, x), b, a)


def simulate(*arrays: torch.Tensor) -> Forms:
    A, B, C, D, u = arrays
    u = u.mT.contiguous()
    for unroll in (1, 8, 32):
        run = functools.partial(lti.state_space, A, u, B, C, D, unroll_factor=unroll)
        yield lambda run=run: (run().mT,)


def varying_biquad(sos: torch.Tensor, x: torch.Tensor) -> Forms:
    return _varying_forms(_time_first(sos), x)


def varying_biquad_gradient(sos: torch.Tensor, x: torch.Tensor) -> Forms:
    c = _time_first(sos)
    for form in gradients(_varying_forms(c, x), c):
        yield lambda form=form: (form()[0].mT[:, None],)


def _time_first(sos: torch.Tensor) -> torch.Tensor:
    """Return the coefficients in philtorch's own layout, before the clock starts."""
    return sos[:, 0].mT.contiguous()


def _varying_forms(c: torch.Tensor, x: torch.Tensor) -> Forms:
    """Direct form I on each backend. Here the other forms are other filters."""

    def run(backend: str) -> tuple[torch.Tensor]:
        b, lead, a = c.split([3, 1, 2], -1)
        return (lpv.lfilter(b / lead, a / lead, x, form="df1", backend=backend),)

    for backend in ("ssm", "torchlpc"):
        yield functools.partial(run, backend)


def main(job: str, path: str) -> None:
    with np.load(path) as file:
        arrays = [torch.from_numpy(file[name]) for name in file.files]
    runs = [(form(), median_seconds(form)) for form in globals()[job](*arrays)]
    results, seconds = min(runs, key=lambda run: run[1])
    np.savez(path, *(result.detach().numpy() for result in results))
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
