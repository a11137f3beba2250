"""The API's examples run, and the README's links lead somewhere. Sphinx checks those in docs/."""

import re
from pathlib import Path

import pytest

import recon_core
from docs import check_site, make_api
from recon_core.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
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


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8"))
    assert set(listed) == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_check_of_the_site_finds_what_it_should(tmp_path):
    assert len(list(check_site.problems(tmp_path))) == 2
    (tmp_path / "searchindex.js").write_text("fisher")
    page = '<math ></math><a href="https://example.org">a link</a><img src="_images/own.png">'
    (tmp_path / "model.html").write_text(page)
    assert not list(check_site.problems(tmp_path))
    (tmp_path / "other.html").write_text(
        '<script defer src="https://example.org/a.js"></script><mi>\\unknown</mi>'
        '<link rel="stylesheet" href="//example.org/b.css"><img src="http://example.org/c.png">'
    )
    (tmp_path / "theme.css").write_text("@font-face { src: url('https://example.org/d.woff') }")
    assert len(list(check_site.problems(tmp_path))) == 5


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
