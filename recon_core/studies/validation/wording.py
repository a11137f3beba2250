"""A validation's summary as a table and a verdict, for the command, the report and the page."""

from collections.abc import Mapping
from typing import Any

from recon_core.studies.validation.predictors import BASELINES, PREDICTORS

HEADINGS = {"first": "Back: the first scan hidden", "last": "Ahead: the last scan hidden"}
COLUMNS = ("", "Dice", "Hindcast's gain", "outline distance (mm)", "error of size")


def gain_text(gain: Mapping[str, float | None]) -> str:
    if gain["low"] is None:
        return f"{gain['mean']:+.3f}"
    return f"{gain['mean']:+.3f} ({gain['low']:+.3f} to {gain['high']:+.3f})"


def table(summary: Mapping[str, Any]) -> list[list[str]]:
    """A line for Hindcast and for each baseline, under `COLUMNS`."""
    lines = []
    for name, title in PREDICTORS.items():
        distance = summary["distance_mm"][name]
        lines.append(
            [
                title,
                f"{summary['dice'][name]:.3f}",
                gain_text(summary["dice_gain"][name]) if name in BASELINES else "",
                "" if distance is None else f"{distance:.3g}",
                f"{summary['size_error'][name]:.0%}",
            ]
        )
    return lines


def verdict(summary: Mapping[str, Any]) -> str:
    """Against the baseline with the best Dice."""
    if not summary["subjects"]:
        return "No subject could be checked."
    best = max(BASELINES, key=summary["dice"].get)
    gain, rival = summary["dice_gain"][best], f"the best baseline ({BASELINES[best]})"
    if gain["low"] is None:
        return f"Hindcast's Dice differs by {gain['mean']:+.3f} from that of {rival}."
    relation = "level with"
    if gain["low"] > 0:
        relation = "better than"
    elif gain["high"] < 0:
        relation = "worse than"
    return (
        f"On {summary['subjects']} subjects Hindcast is {relation} {rival}: its Dice differs by "
        f"{gain['mean']:+.3f}, with a 95% interval of {gain['low']:+.3f} to {gain['high']:+.3f}."
    )


def band_sentences(summary: Mapping[str, Any]) -> list[str]:
    held, count = round(summary["size_in_band"] * summary["subjects"]), summary["subjects"]
    sentences = [f"The 90% band held the hidden size in {held} of {count}."]
    if count == 1:
        sentences = [f"The 90% band {'held' if held else 'missed'} the hidden size."]
    if summary["outline_in_band"] is not None:
        sentences.append(
            f"The map's 90% band held {summary['outline_in_band']:.0%} of the outline."
        )
    return sentences


def map_sentences(summary: Mapping[str, Any]) -> list[str]:
    brier, blurred = summary["brier"], summary["blurred"]
    sentences = [
        f"The maps' Brier score is {brier['hindcast']:.3f}, and that of the best blurred baseline "
        f"{brier['blurred']:.3f} ({BASELINES[blurred['baseline']]}, blurred over "
        f"{blurred['blur']:g} radii). Lower is better."
    ]
    ours, theirs = summary["calibration_error"].values()
    if None not in (ours, theirs):
        sentences.append(
            f"The probabilities are off by {ours:.3f} on average, the baseline's by {theirs:.3f}."
        )
    return sentences
