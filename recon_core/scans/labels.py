"""Which of a file's segments a user means by a number or a name."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from recon_core.errors import InputError
from recon_core.scans.scan import listing, tidy_name
from recon_core.scans.text import may_be_misread


class Labelled(Protocol):
    @property
    def label(self) -> int: ...

    @property
    def name(self) -> str | None: ...


AnyLabelled = TypeVar("AnyLabelled", bound=Labelled)


def find_label(segments: Sequence[AnyLabelled], label: int | str | None) -> AnyLabelled | None:
    """None stands for all the foreground."""
    if label is None:
        return None
    text = tidy_name(label)
    found = [each for each in segments if isinstance(label, str) and each.name == text]
    if not found:
        found = [each for each in segments if str(each.label) == text]
    if not found:
        found = [each for each in segments if each.name and each.name.lower() == text.lower()]
    if not found:
        found = [each for each in segments if each.name and may_be_misread(text, each.name)]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"The label {text} is ambiguous: {listing(found)}. Choose one by name.")
    if text.lower() == "all" or (not segments and text == "1"):
        return None
    raise InputError(f"The file has no label {text}. Choose one of: {listing(segments) or 1}.")


def require_one_label(segments: Sequence[Labelled], label: int | str | None) -> None:
    if label is None and len(segments) > 1:
        raise InputError(
            f"The file has {len(segments)} labels: {listing(segments)}. "
            'Choose one label, or "all" to take them together.'
        )
