"""The API's examples run, and the manual's links lead somewhere."""

import re
from pathlib import Path

import pytest

import recon_core
from docs import make_api
from recon_core.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "python.md").read_text("utf-8")


@pytest.mark.slow
def test_the_api_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["example"])
    exec("\n".join(re.findall(r"```python\n(.*?)```", API, re.S)), {})
    assert (tmp_path / "run.npz").exists()


@pytest.mark.parametrize("name", recon_core.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(recon_core, name).__doc__
    assert f"`{name}`" in API


@pytest.mark.slow
def test_the_case_files_in_the_manual_open(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["example"])
    manual = (ROOT / "docs" / "cases.md").read_text("utf-8")
    lengths = []
    for text in re.findall(r"```toml\n(.*?)```", manual, re.S):
        Path("case.toml").write_text(text)
        lengths.append(recon_core.open_case("case.toml").experiment.days)
    assert lengths == [730, 730]


def test_the_reference_is_that_of_the_docstrings():
    assert make_api.PAGE.read_text("utf-8") == make_api.reference(), "Run python docs/make_api.py"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
