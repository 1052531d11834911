"""`python -m jsig check` finds faults. `make test-defaults` runs the whole of it."""

import sys

import jax
import pytest

import jsig.__main__
from jsig import _check

JOB = _check._jobs(24, 64)["lfilter"]()


def right(c, x, method):
    return JOB.run(c, x, "scan")


def refuse(*_, **__):
    raise RuntimeError("out of memory")


FAULTS = {
    "ok": right,
    "WRONG in the last sample": lambda c, x, method: right(c, x, method).at[-1, -1].add(1),
    "WRONG as NaN": lambda c, x, method: right(c, x, method).at[0, 9].set(float("nan")),
    "WRONG in one gradient": lambda c, x, method: right(
        c, x / 2 + jax.lax.stop_gradient(x / 2), ""
    ),
    "WRONG in the other": lambda c, x, method: right(jax.lax.stop_gradient(c), x, method),
    "FAILED with RuntimeError: out of memory": refuse,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_verdict_and_the_exit_status(monkeypatch, capsys, fault):
    job = JOB._replace(run=lambda c, x, method: FAULTS[fault](c, x, method))
    monkeypatch.setattr(_check, "_jobs", lambda *sizes: {"lfilter": lambda: job})
    monkeypatch.setattr(_check, "_methods", lambda *given: ["scan"])
    monkeypatch.setattr(sys, "argv", ["jsig", "check", "lfilter"])
    assert jsig.__main__.main() == (fault != "ok")
    rows = [line for line in capsys.readouterr().out.splitlines() if " scan " in line]
    assert [row.split()[0] for row in rows] == ["float32", "float64"]
    assert all(row.endswith(fault if ":" in fault else fault.split()[0]) for row in rows)


def test_an_unknown_job():
    with pytest.raises(SystemExit, match="no job 'lfliter'; choose from lfilter, sosfilt"):
        _check.check(["lfliter"])
