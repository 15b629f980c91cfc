"""Find the columns that give each row's time, and turn them into numbers that sort the rows.

A stamp is a row's time as the file writes it. It may be spread over columns, such as a date, a time
of day, and AM or PM. A *candidate* is a function that reads the times from one choice of columns,
and a *reading* is its result. The first of the ``_candidate_groups`` with a usable reading decides.
``value_column`` holds the data, and ``field_order`` is "ymd", "dmy", "mdy", or None to infer it.
A column of the kind "clock" holds times of day with no date. ``series`` calls ``find_stamps``.
"""

import re
from bisect import bisect
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.cli.csv.cells import counting_numbers, evenly_sampled, monotone_direction
from tlevy_dask.cli.csv.dates import DAY, HOUR, MINUTE, clock_seconds, date_seconds, month_number
from tlevy_dask.cli.csv.header import is_time_name, name_words
from tlevy_dask.cli.csv.messages import flag
from tlevy_dask.cli.csv.numbers import parse_numbers
from tlevy_dask.cli.csv.table import DataTable
from tlevy_dask.cli.values import quoted

AM_OR_PM = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
# The names of columns that hold one field of a date or a time. A unit need only be long enough
# to hold all the smaller ones, since only the order of the rows matters.
_FIELDS = {
    "year": (r"year|yr|yyyy|yy|jahr|año|ano|année|anno|jaar", 1000 * DAY),
    "month": (r"month|mon|mo|mm|monat|mes|mês|mois|mese|maand", 31 * DAY),
    "period": (r"week|quarter|qtr|period", 7 * DAY),
    "day": (r"day|dd|dy|day of (?:month|year)|doy|tag|d[ií]a|jour|giorno|dag", DAY),
    "hour": (r"hour(?: ending| beginning)?|hr|hh|stunde|hora|heure", HOUR),
    "minute": (r"minute|min", MINUTE),
    "second": (r"second|sec", 1.0),
}
_CALENDAR_FIELDS = ["year", "month", "period", "day"]
_CLOCK_FIELDS = ["hour", "minute", "second"]
_MIN_CALENDAR_NUMBER = 1000  # years, serial dates and epochs are larger; a row count starts lower
_MIN_SERIAL_DATE = 10_000  # the year 1927 as a spreadsheet counts days
_MIN_ROWS_FOR_TREND = 10  # fewer numbers may be monotone by chance
_MAX_GAP_AT_CLOCK_CHANGE = 5 * MINUTE  # between two trades on either side of the change
_NIGHT_START, _NIGHT_LENGTH = 23 * HOUR, 5 * HOUR  # clocks go back to between 23:00 and 04:00


class RowTimes(NamedTuple):
    """The time of each row, and the columns that it was read from."""

    columns: tuple[int, ...]
    times: Floats
    in_seconds: bool = False  # whether the remainder by a day is the time of day

    def n_distinct(self) -> int:
        return len(np.unique(self.times))

    def direction(self) -> int:
        """Return 1 if the oldest row is first, -1 if the newest is, and 0 if they are unsorted.

        Local times still count as sorted where they step back at the end of summer time.
        """
        for direction in (1, -1):
            times = self.times[::direction]
            steps_back = np.flatnonzero(np.diff(times) < 0)
            if not len(steps_back) or (self.in_seconds and _are_clock_changes(times, steps_back)):
                return direction
        return 0


Candidate = Callable[[], RowTimes]


def find_stamps(
    table: DataTable, value_column: int, time_column: int | None, field_order: str | None
) -> RowTimes | None:
    """Return the times of the rows, or None if no column gives them.

    ``time_column`` is the user's choice, if any. It is completed by the columns that go with it.
    """
    if time_column is not None and table.kinds[time_column] == "clock":
        table = table.with_only_clock(time_column)
    groups = _candidate_groups(table, value_column, field_order)
    if time_column is not None:
        return _stamps_with_column(table, time_column, groups, field_order)
    for group in groups:
        if readings := _usable_readings(group, len(table.rows)):
            return _agreed_reading(table, readings)
    return _time_of_day_alone(table, value_column) or _monotone_numbers(table, value_column)


def time_like_columns(table: DataTable) -> set[int]:
    """Return the columns of numbers that are times or a row count, and so are not the data."""
    numbers = table.columns_of("number")
    found = {column for column in numbers if is_time_name(table.name(column))}
    fields = _field_columns(table)
    if "hour" in fields or "year" in fields:  # else a name such as "min" means something else
        found |= set(fields.values())
    first = table.columns_of("number", "date", "clock", "text")[0]
    if first in numbers and counting_numbers(table.rows[:, first]) is not None:
        found.add(first)
    return found


def _are_clock_changes(times: Floats, steps_back: np.ndarray) -> bool:
    """Return whether each step back in local times is the clock going back by an hour.

    Such a step is shorter than an hour, and lands at night. It lands on a time that has already
    occurred, or for irregular times nearly a whole hour back. Two swapped rows do neither.
    """
    for row in steps_back:
        before, after = times[row], times[row + 1]
        true_gap = after + HOUR - before
        if true_gap <= 0 or (after - _NIGHT_START) % DAY > _NIGHT_LENGTH:
            return False
        if true_gap > _MAX_GAP_AT_CLOCK_CHANGE and after not in times[:row]:
            return False
    return bool((np.diff(times[steps_back]) > DAY).all())


def _candidate_groups(
    table: DataTable, value_column: int, field_order: str | None
) -> Iterator[list[Candidate]]:
    """Yield the ways to read a time: from dates, from a year and a month, from named numbers."""
    dates = [column for column in table.columns_of("date") if column != value_column]
    # Of tables that stand side by side, the dates just left of the values come first.
    numbers = table.columns_of("number")
    dates.sort(key=lambda date: (date > value_column, -bisect(numbers, min(date, value_column))))
    yield [partial(_from_dates, table, column, value_column, field_order) for column in dates]

    fields = {name: c for name, c in _field_columns(table).items() if c != value_column}
    if "month" in fields:
        fields.pop("period", None)
    calendar = {name: fields[name] for name in _CALENDAR_FIELDS if name in fields}
    yield [partial(_from_fields, table, calendar, value_column)] if len(calendar) > 1 else []

    named = [c for c in table.columns_of("number") if is_time_name(table.name(c))]
    if counting_numbers(table.rows[:, numbers[0]]) is not None:
        # A day or a year that repeats says less than a first column that never does.
        named = [c for c in named if c not in fields.values() or table.column(c).is_unique]
    yield [partial(_from_numbers, table, c, value_column) for c in named if c != value_column]


def _usable_readings(candidates: list[Candidate], n_rows: int) -> list[RowTimes]:
    """Return the readings of the candidates that can be parsed and are not constant.

    A candidate's error is raised unless another one tells most rows apart.
    """
    readings, errors = [], []
    for candidate in candidates:
        try:
            readings.append(candidate())
        except ValueError as error:
            errors.append(error)
    if errors and not any(2 * reading.n_distinct() > n_rows for reading in readings):
        raise errors[0]
    return [reading for reading in readings if reading.n_distinct() > 1]


def _agreed_reading(table: DataTable, readings: list[RowTimes]) -> RowTimes:
    """Return the reading with the most distinct times, and raise if another contradicts it.

    A rival counts if it uses another column and tells most rows apart. Against a sorted reading it
    must be sorted the opposite way, and against an unsorted one it must give any other order.
    """
    best = max(readings, key=lambda reading: (reading.n_distinct(), len(reading.columns)))
    direction = best.direction()
    for other in readings:
        if set(other.columns) <= set(best.columns) or 2 * other.n_distinct() <= len(table.rows):
            continue
        if direction:
            disagrees = other.direction() == -direction
        else:
            disagrees = monotone_direction(other.times[np.lexsort((other.times, best.times))]) != 1
        if disagrees:
            first, second = (table.flag_value(reading.columns[0]) for reading in (best, other))
            raise ValueError(
                f"its columns {quoted(first)} and {quoted(second)} put the rows in different "
                f"orders. Give {flag('--time-column', first)}, {flag('--time-column', second)}, or "
                "--time-column none to keep the order of the rows."
            )
    return best


def _stamps_with_column(
    table: DataTable, column: int, groups: Iterator[list[Candidate]], field_order: str | None
) -> RowTimes:
    """Return the first reading that uses the user's chosen column, or else its own times."""
    for group in groups:
        for candidate in group:
            try:
                reading = candidate()
            except ValueError:
                continue  # a fault in the chosen column is raised again below
            if column in reading.columns:
                return reading
    cells = table.column(column)
    if table.kinds[column] == "number":
        return RowTimes((column,), parse_numbers(cells, None, scale_free=True))
    if table.kinds[column] != "clock":
        return RowTimes((column,), date_seconds(cells, field_order), in_seconds=True)
    if table.columns_of("date"):  # a time of day alone would mix the days
        return _from_dates(table, table.columns_of("date")[0], column, field_order)
    cells, columns = _with_am_or_pm(table, column)
    return RowTimes(columns, clock_seconds(cells), in_seconds=True)


def _from_dates(
    table: DataTable, column: int, value_column: int, field_order: str | None
) -> RowTimes:
    """Read a column of dates. If they have no times of day, look for those in other columns."""
    cells, columns = _with_am_or_pm(table, column)
    stamps = RowTimes(columns, date_seconds(cells, field_order), in_seconds=True)
    has_own_time_of_day = np.ptp(stamps.times % DAY) > 0
    return stamps if has_own_time_of_day else _with_time_of_day(table, stamps, value_column)


def _from_fields(table: DataTable, fields: dict[str, int], value_column: int) -> RowTimes:
    """Read dates from columns such as year, month and day, with any time of day beside them."""
    days = RowTimes(tuple(fields.values()), _sum_of_fields(table, fields), in_seconds=True)
    return _with_time_of_day(table, days, value_column)


def _from_numbers(table: DataTable, column: int, value_column: int) -> RowTimes:
    """Read numbers as times if their name has "time", and else as days, with any time of day."""
    numbers = parse_numbers(table.column(column), None, scale_free=True)
    if "time" in name_words(table.name(column)):
        return RowTimes((column,), numbers)
    day_numbers = np.unique(numbers, return_inverse=True)[1]
    return _with_time_of_day(
        table, RowTimes((column,), DAY * day_numbers.astype(float)), value_column
    )


def _with_time_of_day(table: DataTable, days: RowTimes, value_column: int) -> RowTimes:
    """Add the time of day from other columns, if some rows share a day and a column gives it."""
    if days.n_distinct() == len(table.rows):
        return days
    used = {value_column, *days.columns}
    fields = {name: c for name, c in _field_columns(table).items() if c not in used}
    named = [
        column
        for column in table.columns_of("number")
        if column not in used
        and re.search(r"\b(?:time|timestamp|zeit)$", name_words(table.name(column)))
    ]
    if clocks := table.columns_of("clock"):
        cells, columns = _with_am_or_pm(table, clocks[0])
        seconds = clock_seconds(cells)
    elif "hour" in fields:
        clock = {name: fields[name] for name in _CLOCK_FIELDS if name in fields}
        columns, seconds = tuple(clock.values()), _sum_of_fields(table, clock)
        if (half_day := _am_or_pm_column(table)) is not None:
            is_pm = np.array([cell[0] in "pP" for cell in table.rows[:, half_day]])
            columns, seconds = (*columns, half_day), seconds % (DAY / 2) + is_pm * DAY / 2
        # The 25th hour of the day on which clocks go back must not reach the next day's first.
        seconds = np.minimum(seconds, DAY + seconds.min() - 1)
    elif named:
        columns = (named[0],)
        seconds = _digits_as_seconds(parse_numbers(table.column(named[0]), None, scale_free=True))
    else:
        return days
    return RowTimes(days.columns + columns, days.times + seconds, in_seconds=True)


def _digits_as_seconds(numbers: Floats) -> Floats:
    """Return HHMM or HHMMSS as seconds. Other numbers are scaled into one day, keeping order."""
    digits = numbers * 100 if numbers.max() <= 2400 else numbers
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if digits.min() >= 0 and hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60:
        return HOUR * hours + MINUTE * minutes + seconds
    return (numbers - numbers.min()) / (np.ptp(numbers) + 1) * (DAY - 1)


def _with_am_or_pm(table: DataTable, column: int) -> tuple[pd.Series, tuple[int, ...]]:
    """Return a column's cells with AM or PM from a column of its own, and the columns used."""
    cells = table.column(column)
    half_day = _am_or_pm_column(table)
    if half_day is None or not all(re.search(r":[0-9.,]+$", cell) for cell in cells):
        return cells, (column,)
    return cells + " " + table.column(half_day), (column, half_day)


def _am_or_pm_column(table: DataTable) -> int | None:
    """Return the first column in which every cell is AM or PM, or None."""
    columns = table.columns_of("text")
    return next((c for c in columns if all(map(AM_OR_PM.fullmatch, table.rows[:, c]))), None)


def _field_columns(table: DataTable) -> dict[str, int]:
    """Return the first column that is named as the year, as the month, and so on."""
    found: dict[str, int] = {}
    for column in table.columns_of("number", "text"):
        words = name_words(table.name(column))
        for field, (pattern, _) in _FIELDS.items():
            if re.fullmatch(pattern, words) and _holds_field(table, column, field):
                found.setdefault(field, column)
    return found


def _holds_field(table: DataTable, column: int, field: str) -> bool:
    """Return whether a column has whole numbers, month names or Q1; seconds may be any number."""
    cells = evenly_sampled(table.rows[:, column])
    if field == "second":
        return table.kinds[column] == "number"
    return not any(np.isnan(_field_value(cell)) for cell in cells)


def _field_value(cell: str) -> float:
    """Return the number of a cell such as "7", "Q3" or "Jul", or NaN for anything else."""
    whole = re.fullmatch(r"[QMW]?([0-9]{1,4})(?:\.0*)?", cell)
    return float(whole[1]) if whole else month_number(cell)


def _sum_of_fields(table: DataTable, fields: dict[str, int]) -> Floats:
    """Return the sum of each field's column times the field's unit, in seconds."""
    total = np.zeros(len(table.rows))
    for field, column in fields.items():
        cells = table.column(column)
        if field == "second":
            values = parse_numbers(cells, None, scale_free=True)
        else:
            values = np.array([_field_value(cell) for cell in cells])
        if np.isnan(values).any():
            line = table.lines[np.isnan(values).argmax()]
            raise ValueError(
                f"line {line} has {quoted(cells[line])}, which is no {field}. Mend it, or give "
                "--time-column none to keep the order of the rows."
            )
        if field == "year" and values.max() < 100 and np.ptp(values) > 50:
            values = np.where(values < 50, values + 100, values)  # 99 is followed by 00
        total += values * _FIELDS[field][1]
    return total


def _time_of_day_alone(table: DataTable, value_column: int) -> RowTimes | None:
    """Return the first column of times of day, if they vary and are sorted, as within one day."""
    for column in table.columns_of("clock")[:1]:
        cells, columns = _with_am_or_pm(table, column)
        try:
            stamps = RowTimes(columns, clock_seconds(cells), in_seconds=True)
        except ValueError:
            return None
        if column != value_column and stamps.n_distinct() > 1 and stamps.direction():
            return stamps
    return None


def _monotone_numbers(table: DataTable, value_column: int) -> RowTimes | None:
    """Return the times of a monotone column of numbers that no name marks as times.

    Rising numbers only confirm the order of the rows. Falling numbers reverse it, so they are
    trusted only in the first column, and only if they are mostly distinct and large enough to be
    years or epochs. Other falling numbers, such as a row count, are refused.
    """
    first = table.columns_of("number", "date", "clock", "text")[0]
    readings, row_count = [], None
    for column in table.columns_of("number"):
        cells = table.rows[:, column]
        if column == value_column:
            continue
        counts = counting_numbers(cells) if column == first else None
        if counts is not None and counts.min() < _MIN_CALENDAR_NUMBER:
            row_count = RowTimes((column,), counts)
        elif (
            times := counts if counts is not None else _large_monotone(cells, column == first)
        ) is not None:
            readings.append(RowTimes((column,), times))
    if (
        readings
        and readings[0].columns == (first,)
        and 2 * readings[0].n_distinct() > len(table.rows)
    ):
        return _agreed_reading(table, readings)
    for reading in readings or ([row_count] if row_count else []):
        if reading.direction() < 0:
            name = table.flag_value(reading.columns[0])
            raise ValueError(
                f"its column {quoted(name)} falls from row to row, and may or may not be the time. "
                f"Give {flag('--time-column', name)} if the newest row is first, or --time-column "
                "none to keep the order of the rows."
            )
    return readings[0] if readings else None


def _large_monotone(cells: np.ndarray, is_first_column: bool) -> Floats | None:
    """Return numbers that may be serial dates or epochs, since they are large and monotone.

    Half of them must be distinct, unlike a count of shares. In the first column, where the times
    of trades stand, a tenth is enough.
    """
    if len(cells) < _MIN_ROWS_FOR_TREND:
        return None
    if not all(re.fullmatch(r"[0-9]{1,19}(?:\.[0-9]{1,19})?", cell) for cell in cells):
        return None
    numbers = cells.astype(float)
    is_varied = len(np.unique(numbers)) > len(numbers) / (10 if is_first_column else 2)
    is_large = numbers.min() >= _MIN_SERIAL_DATE
    return numbers if is_large and is_varied and monotone_direction(numbers) else None
