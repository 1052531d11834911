"""Programs written against a release keep working, and what they pickled still loads."""

import inspect
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jsig
from tests.released import record
from tests.support import ROOT, assert_close

each_release = pytest.mark.parametrize(
    "release",
    sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json")),
    ids=lambda path: path.name,
)


def breaks(old, new):
    """Return what stops some call that fits the parameters `old` from meaning the same in `new`."""
    now = {name: (position, *rest) for position, (name, *rest) in enumerate(new)}
    faults = []
    for position, (name, kind, *default) in enumerate(old):
        if name not in now:
            faults.append(f"{name} is gone")
            continue
        new_position, new_kind, *new_default = now.pop(name)
        if kind != "KEYWORD_ONLY" and (position, kind) != (new_position, new_kind):
            faults.append(f"{name} has moved")
        if default and default != new_default:
            faults.append(f"{name} has another default")
    required = (name for name, (_, kind, *default) in now.items() if not default)
    return faults + [f"{name} is new and required" for name in required]


@pytest.mark.parametrize(
    "new, fault",
    [
        (lambda x, n=1, *, m=2, extra=0: 0, None),
        (lambda x, n=1: 0, "m is gone"),
        (lambda x, extra=0, n=1, *, m=2: 0, "n has moved"),
        (lambda x, *, n=1, m=2: 0, "n has moved"),
        (lambda x, n=3, *, m=2: 0, "n has another default"),
        (lambda x, n=1, *, m=2, extra: 0, "extra is new and required"),
    ],
)
def test_each_kind_of_break_is_noticed(new, fault):
    old = record._parameters(lambda x, n=1, *, m=2: 0)
    assert breaks(old, record._parameters(new)) == ([fault] if fault else [])


@each_release
def test_the_interface_has_only_grown(release):
    released, current = json.loads((release / "interface.json").read_text()), record.interface()
    assert not released.keys() - current.keys()
    faults = {name: breaks(old, current[name] or []) for name, old in released.items() if old}
    assert not {name: found for name, found in faults.items() if found}


def specimens(release):
    return pickle.loads((release / "specimens.pickle").read_bytes())


@each_release
def test_pickles_load_whole_and_pickle_again(release):
    pairs = specimens(release)
    for name, (thing, (kind, leaves)) in pairs.items():
        for copy in (thing, pickle.loads(pickle.dumps(thing))):
            assert record.contents(copy)[0] == kind
            for got, expected in zip(record.contents(copy)[1], leaves, strict=True):
                np.testing.assert_array_equal(got, expected, name, strict=True)
    names = json.loads((release / "interface.json").read_text())
    for cls in filter(inspect.isclass, (getattr(jsig, name, None) for name in names)):
        assert any(isinstance(thing, cls) for thing, _ in pairs.values()), cls


@each_release
def test_loaded_objects_work(release):
    loaded = {name: thing for name, (thing, _) in specimens(release).items()}
    t, halves = np.array([0.5, 1.0]), 0.5 ** np.arange(3)
    with jax.enable_x64(False):
        for system in (*map(loaded.get, ("tf", "zpk", "sos", "ss")), loaded["fit"].system):
            assert_close(system(t), 2 / (t + 2), 1e-5)
        for system in (loaded["discrete"], loaded["through jit"], loaded["io fit"].system):
            assert system.dt == 0.1
            assert_close(jsig.impulse_response(system, 3), halves, 1e-5)
        assert_close(loaded["batch"][1].dt, 0.2, 1e-7)
        assert_close(loaded["continuous signal"](t), 2 * np.exp(-2 * t), 1e-6)
        assert_close(loaded["discrete signal"]([0, 1, 2]), halves, 1e-6)
        assert_close(loaded["transform"].signal([0, 1, 2]), halves, 1e-6)
        assert loaded["system regions"][1].causal
        with pytest.raises(ValueError, match="proper"):  # it is still known to be host data
            jsig.step_response(jsig.inverse(loaded["tf"]), t)


@each_release
def test_new_pickles_name_no_file(release):
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Reader(io.BytesIO(pickle.dumps(specimens(release)))).load()
    assert {module for module in named if module.startswith("jsig")} == {"jsig", "jsig._pickles"}


def test_a_former_module_is_found_before_jsig_is_imported():
    code = r"import pickle; print(pickle.loads(b'cjsig.systems.metrics\nStepMetrics\n.'))"
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert shown == "<class 'jsig.StepMetrics'>\n"
