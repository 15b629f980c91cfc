"""Read durations, such as the argument ``time_unit``, and write them back as text.

pandas does the arithmetic, but its parser skips characters that it does not expect: it reads
"365,25D" as 36,525 days, "P0.5D" as 5 days and "P1M" as a minute. So text is first matched against
a strict grammar, and ISO 8601 durations are translated to the spelling that pandas reads correctly.
"""

import datetime
import re
import warnings
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

# The length of each unit, under the name that pandas gives it.
NANOSECONDS_IN = {
    "D": 86_400 * 10**9,
    "h": 3_600 * 10**9,
    "min": 60 * 10**9,
    "s": 10**9,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
_DAY_PARTS = 100  # whole hundredths of a day are written in days: "365.25D", and not "8766h"

# pandas has dropped some of these spellings, or warns of them.
_RESPELLED = {"d": "D", "w": "W", "H": "h", "S": "s", "T": "min", "MIN": "min", "Min": "min"}
_WORD = re.compile(r"[A-Za-zµ]+")
# Years, quarters, months and business days, as words or as the frequencies of pandas.
_CALENDAR_UNIT = re.compile(
    r"[0-9.\s]*(?:B?[YAQM][SE]?(?:-[A-Z]+)?|[BC]|(?i:y|yrs?|years?|mo|months?|quarters?))"
)
# Numbers with their units and then perhaps hh:mm:ss, as in "1h 30min" or "1 day, 2:00:00.5".
_PLAIN_DURATION = re.compile(
    r"[+-]?\s*(?:[0-9]+(?:\.[0-9]*)?\s*[A-Za-zµ]+[\s,+]*)*(?:[0-9]+:[0-9]+:[0-9]+(?:\.[0-9]*)?)?"
)
# A whole number whose digits are grouped in threes, as in "86,400" or "86 400".
_GROUPED_NUMBER = re.compile(r"(?<![0-9.,:])[1-9][0-9]{0,2}(?:[, ][0-9]{3})+(?![0-9:])")
# The groups W to s are named after the units of pandas. An M means minutes only after a T or an H.
_ISO_DURATION = re.compile(
    r"P(?:(?P<years>#)Y)?(?:(?P<months>#)M)?(?:(?P<W>#)W)?(?:(?P<D>#)D)?"
    r"T?(?:(?P<h>#)H)?(?:(?<=[TH])(?P<min>#)M)?(?:(?P<s>#)S)?".replace("#", "[0-9]+(?:[.,][0-9]+)?")
)
_FIXED_LENGTH = "must have a fixed length, which years, months and business days lack"
_GIVE_DAYS = 'Give it in days: "365D" or "365.25D" for a year, "30D" for a month.'
_EXAMPLE = 'Give the length of one unit of the process\'s time, as in time_unit="365D" or "1h".'


class SpellingError(ValueError):
    """A date or a duration breaks a ``rule``. The caller knows the argument, and names it."""

    def __init__(self, rule: str, remedy: str) -> None:
        super().__init__(rule, remedy)
        self.rule, self.remedy = rule, remedy

    def naming(self, name: str, value: object) -> ValueError:
        """Return the error that the user sees, for the argument ``name``."""
        return ValueError(f"{name} {self.rule}, but {name}={value!r}. {self.remedy}")


def is_duration(value: object) -> bool:
    """Tell whether ``value`` names its unit. pandas would take a bare number for nanoseconds."""
    if isinstance(value, np.timedelta64):
        return np.datetime_data(value.dtype)[0] != "generic"
    if isinstance(value, str):
        without_exponents = re.sub(r"[0-9.][eE][+-]?[0-9]", "", value)
        return bool(re.search(r"[A-Za-z:]", without_exponents))
    return isinstance(value, datetime.timedelta)


def as_duration(value: Any) -> pd.Timedelta:
    """Read a duration. Raise ValueError for text that is none, or that could be misread."""
    if not isinstance(value, str):
        return pd.Timedelta(value)
    text = value.strip()
    if _CALENDAR_UNIT.fullmatch(text):
        raise SpellingError(_FIXED_LENGTH, _GIVE_DAYS)
    return pd.Timedelta(_from_iso(text) if text.startswith("P") else _from_plain(text))


def _from_iso(text: str) -> str:
    """Translate an ISO 8601 duration for pandas: "P1DT1.5H" becomes "1D 1.5h"."""
    match = _ISO_DURATION.fullmatch(text)
    if match is None or match.lastgroup is None:
        raise ValueError(f"{text!r} is no ISO 8601 duration.")
    counts = {unit: count.replace(",", ".") for unit, count in match.groupdict("0").items()}
    if float(counts.pop("years")) or float(counts.pop("months")):
        raise SpellingError(_FIXED_LENGTH, _GIVE_DAYS)
    return " ".join(count + unit for unit, count in counts.items())


def _from_plain(text: str) -> str:
    """Check a duration such as "1h 30min", and spell its units for pandas. "D" stands for "1D"."""
    text = _WORD.sub(lambda word: _RESPELLED.get(word[0], word[0]), text)
    if text[:1].isalpha():
        text = f"1{text}"
    text = _GROUPED_NUMBER.sub(_without_grouping, text)
    if re.search(r"[0-9][,\s]+[0-9]", text):
        raise SpellingError(
            "must have no comma or space inside a number",
            'Write decimals with a point and thousands with no mark, as in "365.25D" or "86400s".',
        )
    if not _PLAIN_DURATION.fullmatch(text):
        raise ValueError(f"{text!r} is no duration.")
    return text


def _without_grouping(number: re.Match[str]) -> str:
    """Join the digits of "86,400". Warn of a comma, which some would mean as a decimal mark."""
    digits = re.sub("[, ]", "", number[0])
    if "," in number[0]:
        warnings.warn(
            f"In the duration {number.string!r}, {number[0]} is read as {digits}. Write thousands "
            'with no mark and decimals with a point, as in "86400s" or "365.25D".',
            UserWarning,
            stacklevel=2,
        )
    return digits


def nanoseconds(time_unit: Any) -> int:
    """Check the argument ``time_unit``, and return its length in nanoseconds."""
    unit = _offset_as_text(time_unit) if isinstance(time_unit, pd.offsets.BaseOffset) else time_unit
    if isinstance(unit, np.timedelta64) and np.datetime_data(unit.dtype)[0] in ("Y", "M"):
        raise SpellingError(_FIXED_LENGTH, _GIVE_DAYS).naming("time_unit", time_unit)
    if not is_duration(unit):
        raise TypeError(f"time_unit must be a duration, but {time_unit=}. {_EXAMPLE}")
    try:
        duration = as_duration(unit)
        length = int(duration.asm8.view(np.int64)) * NANOSECONDS_IN[duration.unit]
    except SpellingError as error:
        raise error.naming("time_unit", time_unit) from None
    except (ValueError, OverflowError, AttributeError):
        raise ValueError(f"{time_unit=} is no duration that pandas can hold. {_EXAMPLE}") from None
    if length <= 0:
        raise ValueError(f"time_unit must be longer than 0, but {time_unit=}.")
    return length


def _offset_as_text(offset: Any) -> str:
    """Spell an offset of pandas as a duration: "7 days" for ``DateOffset(days=7)``."""
    if type(offset) is pd.DateOffset:
        return " ".join(f"{offset.n * count} {unit}" for unit, count in offset.kwds.items())
    return offset.freqstr.partition("-")[0]  # the weekday in "W-SUN" does not change the length


def unit_text(unit: int) -> str:
    """Write a number of nanoseconds in the largest unit that is exact, for `nanoseconds`."""
    days = Fraction(unit, NANOSECONDS_IN["D"])
    if days > 1 and _DAY_PARTS % days.denominator == 0:
        return f"{float(days):.15g}D"
    name = next(name for name, length in NANOSECONDS_IN.items() if unit % length == 0)
    return f"{unit // NANOSECONDS_IN[name]}{name}"
