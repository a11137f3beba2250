"""The examples in the command's manual run, and its flags exist."""

import re
from pathlib import Path

import pytest

from recon_core.cli import COMMANDS, main

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("command-line.md", "results.md", "lesions.md", "series.md", "volumes.md", "models.md")
PAGES += ("treatment.md", "tutorial.md")
NOT_RUN = ("cases.md", "cohorts.md", "density-fit.md", "files.md", "glossary.md", "lesion-model.md")
NOT_RUN += ("methods.md", "model.md", "series-fit.md", "studies.md")
"""These name flags too, but have no examples, or only slow ones."""
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(hindcast, page):
    text = (DOCS / page).read_text("utf-8")
    for name, table in re.findall(r"```csv (\S+)\n(.*?)```", text, re.S):
        Path(name).write_text(table)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", text, re.S)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        else:
            for line in re.split(r"^hindcast ", code, flags=re.M)[1:]:
                outcome = hindcast(line.replace("\\\n", ""))
                assert outcome.status == 0, outcome.err


def test_every_flag_in_the_manual_is_in_the_help(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
    flag = re.compile(r"--[a-z][a-z-]*")
    known = set(flag.findall(re.sub(r"-\n +", "-", capsys.readouterr().out)))
    for page in (*PAGES, *NOT_RUN):
        assert set(flag.findall((DOCS / page).read_text("utf-8"))) <= known
