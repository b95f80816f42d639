"""The manual is true to the code: its examples run, its links lead somewhere, its API is whole."""

import inspect
import json
import re
from pathlib import Path

import pennylane as qml
import pytest
from mock_braket import Service

import qvarpl as qv
from docs.site import api

ROOT = Path(__file__).parent.parent.resolve()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SLOW = {"docs/guide/devices.md", "docs/guide/observables.md"}  # a cluster, and LiH
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)


def name_of(path):
    return str(path.relative_to(ROOT))


def prose(path):
    """Return the Markdown of a page or a notebook, less its blocks of code."""
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"```.*?```", "", text, flags=re.S)


def anchors(path):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(path):
    """Return the file and the anchor of each link within the repository."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", re.sub(r"`[^`]*`", "", prose(path)))
    return [((path.parent / file).resolve() if file else path, anchor) for file, anchor in found]


def pages_with_examples():
    for page in PAGES:
        if "```python" in page.read_text("utf-8"):
            yield pytest.param(page, marks=[pytest.mark.slow] if name_of(page) in SLOW else [])


@pytest.mark.parametrize("page", list(pages_with_examples()), ids=name_of)
def test_examples_print_what_the_page_says(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # for the files that an example writes
    mock, device, names = Service(monkeypatch).device(wires=2), qml.device, {}
    monkeypatch.setattr(
        qml, "device", lambda name, **kw: mock if name == "braket.aws.qubit" else device(name, **kw)
    )
    for code, output in EXAMPLE.findall(page.read_text("utf-8")):
        exec(code, names)
        assert capsys.readouterr().out == output


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in links(page):
        assert target.exists(), f"there is no {name_of(target)}"
        assert not anchor or anchor in anchors(target), f"there is no {name_of(target)}#{anchor}"


@pytest.mark.parametrize("name", api.public_names(), ids=str)
def test_a_public_name_has_an_example_and_its_source_can_be_shown(name):
    assert ">>>" in name.value.__doc__
    assert re.search(rf"^(class|def) {name.name}\b", inspect.getsource(name.value), re.M)


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r"^\| \[`(\w+)`\]", api.PAGE.read_text("utf-8"), re.M)
    public = [name.name for name in api.public_names()]
    assert sorted(listed) == sorted(public), "run: python -m docs.site.api"


def test_the_api_page_covers_every_public_module():
    on_disk = {f"qvarpl.{path.stem}" for path in (ROOT / "qvarpl").glob("[a-z]*.py")}
    assert {name.module.__name__ for name in api.public_names()} == {"qvarpl", *on_disk}


def test_the_citation_names_this_version():
    assert f"\nversion: {qv.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
