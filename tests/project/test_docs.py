"""The examples in the manual and the docstrings print what they show, and links lead somewhere."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import robustlqs
from docs import examples
from robustlqs.solvers.runtime.monitor import Monitor

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES_WITH_EXAMPLES = [
    ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for source in sorted((ROOT / "robustlqs").rglob("*.py"))
    if ">>> " in source.read_text("utf-8")
]
SLOW = {"exact.md", "methods.md", "robustlqs.api.warm_up"}  # A cluster, SCIP, and every kernel.


def case(value, name):
    return pytest.param(value, id=name, marks=[pytest.mark.slow] * (name in SLOW))


@pytest.fixture(autouse=True)
def slow_clock(monkeypatch):
    """Keep a busy machine from running an example into its time limit."""
    clock = Monitor._clock
    monkeypatch.setattr(Monitor, "_clock", lambda monitor: clock(monitor) / 100)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [case(page, page.name) for page in PAGES])
def test_a_page_shows_what_its_examples_print(page):
    for example, printed in examples.run(page):
        assert examples.agrees(example, printed), f"{example[0]}\nprints\n{printed}"


def test_stale_output_is_noticed_and_refreshed(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n\nThe end.\n"
    page.write_text(text.format(41))
    assert [examples.agrees(*outcome) for outcome in examples.run(page)] == [False]
    examples.refresh(page)
    assert page.read_text() == text.format(42)


@pytest.mark.parametrize("module", [case(name, name) for name in MODULES_WITH_EXAMPLES])
def test_a_docstring_shows_what_its_examples_print(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(
        import_module(module), verbose=False, optionflags=examples.COMPARISON
    )
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_reference_has_every_public_name():
    reference = "".join(page.read_text("utf-8") for page in (ROOT / "docs/api").glob("*.rst"))
    listed = re.findall(r"^\.\. auto\w+:: (?:robustlqs\.)?(\w+)(?:\(\))?$", reference, re.MULTILINE)
    assert set(robustlqs.__all__) - set(listed) == {"__version__"}
