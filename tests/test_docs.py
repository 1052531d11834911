"""The code in the README and the manual runs, and their links lead somewhere."""

import re

import jax
import pytest

import jsig
from docs import make_reference
from tests.support import ROOT

each_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@each_page
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):
        for block in code_blocks(page):
            exec(compile(block, str(page), "exec"), namespace)


@each_page
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [heading.replace(" ", "-") for heading in headings], anchor


def test_the_reference_is_current_and_complete():
    text = make_reference.PAGE.read_text()
    assert text == make_reference.page(), "run python docs/make_reference.py"
    assert not [name for name in jsig.__all__ if not re.search(rf"^\| `{name}\b", text, re.M)]
