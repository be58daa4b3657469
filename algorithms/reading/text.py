"""Numbers that are stored as text, as after a join to a spreadsheet.

Whether a comma marks decimals or thousands is settled by the whole column, never guessed.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from ...core.data import MISSING

_INFINITE = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
_TRUTH = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_UNIT = r"[%‰]|[a-z]{0,2}\$|[¢£¤¥฿\u20a0-\u20c0円元]"
_UNIT_FIRST = re.compile(rf"([+-]?) ?({_UNIT}) ?(.+)")
_UNIT_LAST = re.compile(rf"(.+?) ?({_UNIT})")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


class Unreadable(Exception):
    """A text that is not a number, or that could be either of two, or that has another unit."""

    def __init__(self, text: str, ambiguous: bool = False, other_unit: bool = False) -> None:
        super().__init__(text)
        self.text, self.ambiguous, self.other_unit = text, ambiguous, other_unit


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
    return bool(re.fullmatch(r"[<>≤≥]=? ?[\d.,]+ ?%?", tidy(text)))


def truth(text: str) -> float | None:
    """1 for a word that means yes, 0 for one that means no."""
    return _TRUTH.get(tidy(text))


def are_measurements(texts: list[str]) -> bool:
    """Whether these are quantities in a unit, such as 3.5 km, rather than names of classes."""
    found = [re.fullmatch(r"[+-]?\d+([.,]\d+)? ?([^\d\s+-]+)", tidy(text)) for text in texts]
    units = {match[2] if match else None for match in found}
    return len(units) == 1 and any(match and match[1] for match in found)


def _without_unit(text: str) -> tuple[str, str]:
    """The number in a tidy text, and its percent or currency sign."""
    if first := _UNIT_FIRST.fullmatch(text):
        return first[1] + first[3], first[2]
    last = _UNIT_LAST.fullmatch(text)
    return (last[1], last[2]) if last else (text, "")


def is_number(text: str) -> bool:
    text = _without_unit(tidy(text))[0]
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def parse(texts: Iterable[str], whole: bool = False) -> dict[str, float]:
    """The number that each text of a column stands for; NaN if it marks a missing value.

    If `whole` numbers are expected, 1.234 is as ambiguous as 1,234.
    """
    numbers: dict[str, float] = {}
    readings: dict[str, tuple[float | None, float | None]] = {}
    units: dict[str, str] = {}
    for text in texts:
        clean = tidy(text)
        if clean in MISSING or clean in _INFINITE:
            numbers[text] = float("nan")
        elif clean in _TRUTH:
            numbers[text] = _TRUTH[clean]
        else:
            clean, units[text] = _without_unit(clean)
            readings[text] = (_read(clean, _WITH_POINT, ","), _read(clean, _WITH_COMMA, "."))
            if readings[text] == (None, None):
                raise Unreadable(text)
    values = {text: point if comma is None else comma for text, (point, comma) in readings.items()}
    _check_units({text: unit for text, unit in units.items() if values[text]})
    words = [text for text in numbers if truth(text) is not None]
    if words and not set(values.values()) <= {0, 1}:
        raise Unreadable(words[0])  # In a census table, N means not available.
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


def _check_units(units: dict[str, str]) -> None:
    """Among percentages, a bare 0.5 could be 0.5% or 50%. Among prices it is a price."""
    counts = Counter(units.values())
    if not counts.keys() & set("%‰"):
        del counts[""]
    if len(counts) > 1:
        rarest = counts.most_common()[-1][0]
        raise Unreadable(next(text for text in units if units[text] == rarest), other_unit=True)


def _read(text: str, pattern: re.Pattern[str], thousands: str) -> float | None:
    if not pattern.fullmatch(text):
        return None
    return float(re.sub(f"[{thousands} '’]", "", text).replace(",", "."))
