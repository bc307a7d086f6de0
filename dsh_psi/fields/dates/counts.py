"""Dates that are kept as a count of days, seconds or smaller units from some origin.

A number does not say where its count starts. Days are taken to be a spreadsheet's, and the smaller
units to be Unix time. So whoever reads such a column must show what was assumed.
"""

import datetime
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from dsh_psi.errors import InputError
from dsh_psi.fields.dates.spellings import LIKELY_YEARS, Day, possible, readings_of

_SPREADSHEET = datetime.date(1899, 12, 30)
_SAS = datetime.date(1960, 1, 1)
_UNIX = datetime.date(1970, 1, 1)
_ORIGINS = {
    "excel": _SPREADSHEET,
    "1900": _SPREADSHEET,
    "1904": datetime.date(1904, 1, 1),
    "sas": _SAS,
    "stata": _SAS,
    "1960": _SAS,
    "r": _UNIX,
    "unix": _UNIX,
    "1970": _UNIX,
    "spss": datetime.date(1582, 10, 14),
}
_IN_A_DAY = {
    "seconds": 86_400,
    "milliseconds": 86_400 * 10**3,
    "microseconds": 86_400 * 10**6,
    "nanoseconds": 86_400 * 10**9,
}
# Midnight in any time zone is a whole number of quarter hours in UTC.
_QUARTER_HOURS = 96
_MOST_DAYS = 99_999
# A plain number, or .NET's /Date(479606400000)/.
_COUNT = re.compile(r"(-?[0-9]{1,19})(?:\.[0-9]+)?|\\?/Date\((-?[0-9]{1,19})(?:[-+]\d{4})?\)\\?/")


@dataclass(frozen=True)
class Counting:
    """How one column counts."""

    unit: str
    origin: datetime.date
    # Whether the counts are local midnights, which may fall on the day before in UTC.
    is_of_midnights: bool = False

    def date_in(self, cell: str) -> Day | None:
        """Return the date that the text `cell` counts to, or None if it is no such count."""
        count = count_in(cell)
        if count is None or (self.unit == "days" and abs(count) > _MOST_DAYS):
            return None
        in_a_day = _IN_A_DAY.get(self.unit, 1)
        days, rest = divmod(count, in_a_day)
        if self.is_of_midnights and 2 * rest > in_a_day:
            days += 1
        try:
            date = self.origin + datetime.timedelta(days)
        except OverflowError:
            return None
        return Day(date.year, date.month, date.day)


def parse_origin(origin: str | datetime.date) -> datetime.date:
    """Return the day that `origin` means. It is a program's name, a usual year or a date."""
    text = str(origin).strip().lower()
    try:
        return _ORIGINS.get(text) or datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"the origin of dates is {text[:40]!r}: give a date like 1960-01-01, "
            f"or one of {', '.join(_ORIGINS)}"
        ) from None


def count_in(cell: str) -> int | None:
    """Return the whole number in the text `cell`, or None if it holds something else."""
    found = _COUNT.fullmatch(cell)
    return int(found[1] or found[2]) if found else None


def find_counting(cells: Sequence[str], origin: datetime.date | None) -> Counting | None:
    """Return the way in which most of the filled `cells` count, or None if they do not.

    `origin` is the user's choice. Without one, only numbers that plainly are dates are taken.
    """
    counts = {cell: count for cell in cells if (count := count_in(cell)) is not None}
    numbers = [cell for cell in cells if cell in counts]
    # A spreadsheet's count has five digits from 1927 on. A shorter number may be a year.
    fewest_days = 0 if origin else 10_000
    days = [cell for cell in numbers if fewest_days <= abs(counts[cell]) <= _MOST_DAYS]
    if 2 * len(days) > len(cells):
        return Counting("days", origin or _SPREADSHEET)
    large = [counts[cell] for cell in numbers if _may_be_timestamp(cell, counts[cell])]
    if 2 * len(large) <= len(cells):
        return None
    unit = _unit_of(statistics.median_low(map(abs, large)), origin or _UNIX)
    midnights = sum(count * _QUARTER_HOURS % _IN_A_DAY[unit] == 0 for count in large)
    is_of_midnights = 2 * midnights > len(large)
    # Any other long numbers may as well be telephone numbers.
    return Counting(unit, origin or _UNIX, is_of_midnights) if origin or is_of_midnights else None


def _may_be_timestamp(cell: str, count: int) -> bool:
    """Eight digits or fewer are a date with a typo, unless they have a sign."""
    return count < -_MOST_DAYS or (count >= 10**8 and not possible(readings_of(cell)))


def _unit_of(usual_count: int, origin: datetime.date) -> str:
    """The largest unit in which the count does not reach the distant future."""
    most_days = 365 * (LIKELY_YEARS.stop - origin.year)
    fitting = (unit for unit, in_a_day in _IN_A_DAY.items() if usual_count < most_days * in_a_day)
    return next(fitting, "nanoseconds")
