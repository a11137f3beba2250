"""Whatever a release offered is still there. Run files are pinned in results/test_runfile.py."""

import json
from pathlib import Path

import pytest

from tests.released.surface import PARTS

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text("utf-8"))


def breaks(old, new, place=""):
    """What a caller of `old` would miss in `new`, which may offer more."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key in (new or {}):
                yield from breaks(value, new[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(old, list):
        positional = [each for each in old if each[1] != "KEYWORD_ONLY"]
        required = [each for each in new if each[2] == "required"]
        if new[: len(positional)] != positional or any(each not in new for each in old):
            yield f"{place} takes other arguments"
        elif any(each not in old for each in required):
            yield f"{place} needs more arguments"
    elif old is not None and old != new:
        yield f"{place} has changed"


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_lost(part):
    assert list(breaks(RELEASED[part], PARTS[part]())) == []


def test_a_break_is_noticed():
    a, b = (["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"])
    assert not list(breaks({"f": [a]}, {"f": [a, b], "g": []}))
    for new in ({}, {"f": [b]}, {"f": [b, a]}, {"f": [a, b, ["c", "KEYWORD_ONLY", "required"]]}):
        assert list(breaks({"f": [a, b]}, new))
