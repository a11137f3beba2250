"""Text, however an editor, a spreadsheet or a shell saved it."""

import codecs
import re
from contextlib import suppress

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("gb18030", "cp932", "cp949", "big5hkscs", "mac_roman", "cp850"),
)
"""Those of Windows around the world, and the Western ones of old Macs and of DOS."""
_WORD_END = re.compile(rb"[\x80-\xff][@-\xff]{0,60}")
"""From a word's first byte that is not ASCII. In East Asia a second byte may be any letter."""
_MIXED_SCRIPTS = re.compile(
    r"[a-z][\u0370-\u06ff\u3040-\ud7af]+[a-z]|[a-z]{2}[\u0370-\u06ff]|[\u0370-\u06ff][a-z]{2}"
    r"|[\u4e00-\u9fff][\uac00-\ud7af]|[\uac00-\ud7af][\u4e00-\u9fff]|[^\W\d][°±×÷§¶][^\W\d]"
)
"""What no word looks like: Latin letters mixed with others, Korean ones with Chinese, or a sign
between letters."""
_ONLY_WESTERN_SIGNS = re.compile(rb"[\x00-\x7f\x80\x85\x91-\x94\x96\xa0\xb0-\xb3\xb5]*")
"""Quotes, dashes, no-break spaces, €, °, ±, powers and µ. No language is written in those alone."""
_WORDS_TO_JUDGE = 300
_CLEARLY_LIKELIER = 1.25
"""Another code page must be this many times as likely as the Western one."""


def decoded(content: bytes) -> str:
    unmarked = content.removeprefix(codecs.BOM_UTF8)
    return unmarked.decode(encoding_of(unmarked), errors="replace").lstrip("\ufeff")


def encoding_of(content: bytes) -> str:
    """One of Unicode's, whose names start with "utf", or else the likeliest code page."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    start = content[:4096]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        # The content may be a file's head, which can end inside a letter.
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return "utf-8" if _has_only_stray_bytes(content) else _likeliest_code_page(content)
    return "utf-8"


def _has_only_stray_bytes(content: bytes) -> bool:
    """Whether nearly all of it is UTF-8, which text in a code page hardly ever is by chance."""
    text = _foreign_words(content).decode(errors="replace")
    return sum(not letter.isascii() for letter in text) > 5 * text.count("\ufffd")


def _likeliest_code_page(content: bytes) -> str:
    """It goes by the words that are not ASCII, which a file's numbers and keys would drown."""
    words = _foreign_words(content)
    if _ONLY_WESTERN_SIGNS.fullmatch(words):
        return _WESTERN

    import chardet

    chances = {_WESTERN: 0.0}
    for guess in chardet.detect_all(words, True, include_encodings=_CODE_PAGES):
        name = codecs.lookup(guess["encoding"] or _WESTERN).name
        if not _MIXED_SCRIPTS.search(words.decode(name, errors="replace")):
            chances[name] = max(chances.get(name, 0), guess["confidence"])
    chances[_WESTERN] *= _CLEARLY_LIKELIER
    return max(chances, key=chances.__getitem__)


def _foreign_words(content: bytes) -> bytes:
    words: dict[bytes, None] = {}
    at = 0
    for _ in range(_WORDS_TO_JUDGE):
        found = _WORD_END.search(content, at)
        if found is None:
            break
        before = content[max(found.start() - 30, at) : found.start()]
        words[re.split(rb"[^A-Za-z]", before)[-1] + found[0]] = None
        at = found.end()
    return b" ".join(words)


def may_be_misread(meant: str, read: str) -> bool:
    """Whether the two are the same bytes in different code pages. One word is little to go by."""
    return not meant.isascii() and bool(_spellings(meant) & _spellings(read))


def _spellings(text: str) -> set[bytes]:
    found = set()
    for code_page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            found.add(text.encode(code_page))
    return found
