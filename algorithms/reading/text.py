"""Numbers that are stored as text, as after a join to a spreadsheet.

Whether a comma marks decimals or thousands is settled by the whole column, never guessed.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "#n/a", "#na", "nan", "null", "."}
_INFINITE = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


class Unreadable(Exception):
    """A text that is not a number, or that could be either of two."""

    def __init__(self, text: str, ambiguous: bool = False) -> None:
        super().__init__(text)
        self.text, self.ambiguous = text, ambiguous


def tidy(text: str) -> str:
    """Lower case and trimmed, with ordinary digits, spaces and minus signs."""
    if not text.isascii():
        # Normalising would turn a footnote mark such as ¹ into one more digit.
        marks = any(unicodedata.category(character) == "No" for character in text)
        text = text if marks else unicodedata.normalize("NFKC", text)
        text = text.replace("\u2212", "-").replace("\u2013", "-").replace("\ufeff", "")
    return text.strip().lower()


def is_bound(text: str) -> bool:
    """Whether this is a suppressed or censored value, such as <5."""
    return bool(re.fullmatch(r"[<>≤≥]=? ?[\d.,]+", tidy(text)))


def is_number(text: str) -> bool:
    text = tidy(text)
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def parse(texts: Iterable[str], whole: bool = False) -> dict[str, float]:
    """The number that each text of a column stands for; NaN if it marks a missing value.

    If `whole` numbers are expected, 1.234 is as ambiguous as 1,234.
    """
    numbers: dict[str, float] = {}
    readings: dict[str, tuple[float | None, float | None]] = {}
    for text in texts:
        clean = tidy(text)
        if clean in MISSING or clean in _INFINITE:
            numbers[text] = float("nan")
        elif clean in _TRUTH:
            numbers[text] = _TRUTH[clean]
        else:
            readings[text] = (_read(clean, _WITH_POINT, ","), _read(clean, _WITH_COMMA, "."))
            if readings[text] == (None, None):
                raise Unreadable(text)
    needs_point = [text for text, (_, comma) in readings.items() if comma is None]
    needs_comma = [text for text, (point, _) in readings.items() if point is None]
    if needs_point and needs_comma:
        raise Unreadable(min(needs_point, needs_comma, key=len)[0], ambiguous=True)
    if not needs_point and not needs_comma:
        # 1.234 has a decimal point, unless it stands among whole hundreds as a thousand would.
        hundreds = whole or any(
            point == comma and 100 <= abs(point or 0) < 1000 for point, comma in readings.values()
        )
        for text, (point, comma) in readings.items():
            if point != comma and ("," in tidy(text) or hundreds):
                raise Unreadable(text, ambiguous=True)
    return {**numbers, **{text: pair[bool(needs_comma)] or 0.0 for text, pair in readings.items()}}


def _read(text: str, pattern: re.Pattern[str], thousands: str) -> float | None:
    if not pattern.fullmatch(text):
        return None
    return float(re.sub(f"[{thousands} '’]", "", text).replace(",", "."))
