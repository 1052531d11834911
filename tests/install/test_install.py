"""Installing as users do, into a new environment outside the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.install


def run(*command, cwd, **environment):
    ours = ("PYTHONPATH", "XLA_FLAGS", "JSIG_")
    clean = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    clean["JSIG_CUDA_ARCHITECTURES"] = "off"  # it takes minutes, and `make test-cuda` checks it
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=clean | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder / "bin" / "python"


def install_and_run_quickstart(python, source, cwd, **environment):
    run(python, "-m", "pip", "uninstall", "--yes", "jsig", cwd=cwd)
    run(python, "-m", "pip", "install", source, cwd=cwd, **environment)
    return run(python, ROOT / "examples" / "quickstart.py", cwd=cwd)


def test_a_wheel_built_from_the_sdist(python, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    assert "jsig/py.typed" in zipfile.ZipFile(wheel).namelist()
    assert "method   native" in install_and_run_quickstart(python, wheel, tmp_path)
    # Inside a checkout its own files are imported, and must still find the installed kernel.
    assert "method   native" in run(python, "-m", "jsig", cwd=ROOT)


def test_a_git_url_where_nvcc_fails(python, tmp_path):
    nvcc = tmp_path / "nvcc"
    nvcc.write_text("#!/bin/sh\necho sm_80\necho 'fatal: unsupported host compiler'\nexit 1\n")
    nvcc.chmod(0o755)
    settings = {"CUDACXX": str(nvcc), "JSIG_CUDA_ARCHITECTURES": ""}
    printed = install_and_run_quickstart(python, f"git+{ROOT.as_uri()}", tmp_path, **settings)
    assert "method   native" in printed
    assert "nvcc failed when jsig was installed: fatal: unsupported host compiler" in printed


@pytest.mark.parametrize(
    ("environment", "reason"),
    [
        ({"CXX": "/no/such/compiler", "CC": "/no/such/compiler"}, "no C++ compiler"),
        ({"CXXFLAGS": "-Djsig=0"}, "it was not built"),
    ],
    ids=["no compiler", "the compiler fails"],
)
def test_without_the_kernel(python, tmp_path, environment, reason):
    printed = install_and_run_quickstart(python, ROOT, tmp_path, **environment)
    assert "method   scan" in printed
    assert reason in printed
