"""A verdict as HTML. static/page.css lays its two parts side by side, or around the maps."""

from html import escape

from recon_core.results.past import RESOLUTION_COLOUR
from recon_core.results.verdict import Answer, Verdict

_SHOWN_ANSWERS = 5
_SHOWN_LETTERS = 270
"""Of the assumptions: about four lines, or half as many beside a warning. The rest are folded."""


def verdict_html(verdict: Verdict, lead: str = "", trail: str = "") -> str:
    """`lead` and `trail` are HTML, to stand before and after any answers."""
    answers, more = verdict.answers[:_SHOWN_ANSWERS], verdict.answers[_SHOWN_ANSWERS:]
    tiles = f'<dl class="answers">{"".join(map(_tile, answers))}</dl>' if answers else ""
    warnings = "".join(f'<p class="warning">{escape(each)}</p>' for each in verdict.warnings)
    words = warnings + (f"<p>{trail}</p>" if trail else "")
    beside = f'<div class="remarks">{words}</div>' if words else ""
    return f'<div class="result">{lead}{tiles}{beside}</div>{_grounds(verdict, more)}'


def _tile(answer: Answer) -> str:
    is_band = answer.value.startswith("±")
    key = f'<i class="key dotted" style="color:{RESOLUTION_COLOUR}"></i>' if is_band else ""
    label, value, spread = map(escape, answer)
    return f"<div><dt>{key}{label}</dt><dd>{value} <small>{spread}</small></dd></div>"


def _grounds(verdict: Verdict, more_answers: tuple[Answer, ...]) -> str:
    count, letters = 0, _SHOWN_LETTERS // 2 if verdict.warnings else 0
    for each in verdict.assumptions:
        letters += max(len(each), _SHOWN_LETTERS // 4)
        if count and letters > _SHOWN_LETTERS:
            break
        count += 1
    shown, folded = verdict.assumptions[:count], verdict.assumptions[count:]
    if not shown:
        return ""
    parts = {
        "More answers": tuple(map(str, more_answers)),
        "More assumptions": folded,
        "How it was computed": verdict.computation,
    }
    titles = [f"{len(folded)} more"] if folded else []
    titles += ["how it was computed"] if verdict.computation else []
    inside = "".join(f"<b>{title}</b>{_listed(each)}" for title, each in parts.items() if each)
    summary = ", and ".join(titles).capitalize()
    details = (
        f"<details><summary>{summary}</summary><div>{inside}</div></details>" if inside else ""
    )
    return f'<div class="grounds"><b>Assumptions</b>{details}{_listed(shown)}</div>'


def _listed(sentences: tuple[str, ...]) -> str:
    return f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in sentences)}</ul>"
