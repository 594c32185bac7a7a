"""Runs the examples in the README, the docs and the docstrings."""

import doctest
import importlib.util
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import rapopt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (printed|file: \S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    names, printed = {}, ""
    for mark, language, text in blocks(page):
        if mark.startswith("file"):
            (tmp_path / mark.split()[1]).write_text(text, "utf-8")
        elif mark == "printed":
            assert all(line in printed for line in text.splitlines()), printed
        elif language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("rapopt ") and ("bonmin" not in line or importlib.util.find_spec("casadi")):
                status, printed, errors = cli("", *shlex.split(line, comments=True)[1:])
                assert status == 0, (line, errors)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


REFERENCE = runpy.run_path(str(ROOT / "docs" / "reference.py"))
FUNCTIONS = [name for name in rapopt.__all__ if inspect.isfunction(getattr(rapopt, name))]


def test_the_reference_is_current():
    assert REFERENCE["PAGE"].read_text("utf-8") == REFERENCE["page"](), "run python docs/reference.py"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_its_parameters_and_an_example(name):
    function = getattr(rapopt, name)
    described = {own for names in REFERENCE["entries"](inspect.getdoc(function)) for own in names.split(", ")}
    assert described == set(inspect.signature(function).parameters) and ">>>" in function.__doc__


@pytest.mark.parametrize("name", [name for name in rapopt.__all__ if ">>>" in (getattr(rapopt, name).__doc__ or "")])
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(rapopt, name), globs=dict(vars(rapopt)))
    assert not doctest.DocTestRunner().run(example).failed
