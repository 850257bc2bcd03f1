"""Which days count as Sundays: a place's holidays, and the user's own."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING

from feeder_pipeline.errors import did_you_mean

if TYPE_CHECKING:
    from holidays import HolidayBase

_A_LEAP_YEAR = 2000


@dataclass(frozen=True)
class HolidayRules:
    place: str | None = None
    """A country, with a subdivision if needed."""
    categories: tuple[str, ...] = ()
    """Besides the public holidays."""
    own_days: tuple[str, ...] = ()
    """As `read_own_days` gives them."""

    def includes(self, day: date) -> bool:
        if self.place and day in _days_of_year(self.place, self.categories, day.year):
            return True
        return any(_covers(entry, day) for entry in self.own_days)


def read_own_days(entry: object) -> str:
    """A date, a day of every year, or a span of either, in one spelling."""
    ends = [end.strip() for end in str(entry).split("/")]
    is_yearly = all(re.fullmatch(r"\d\d-\d\d", end) for end in ends)
    try:
        days = [date.fromisoformat(f"{_A_LEAP_YEAR}-{end}" if is_yearly else end) for end in ends]
    except ValueError:
        days = []
    if len(days) not in (1, 2):
        raise ValueError('write "2024-02-13", "12-24" for every year, or a span such as "12-27/12-31"')
    if not is_yearly and days[0] > days[-1]:
        raise ValueError("the span ends before it starts; swap its dates")
    return "/".join(f"{day:%m-%d}" if is_yearly else day.isoformat() for day in days)


def _covers(entry: str, day: date) -> bool:
    first, last = entry.partition("/")[0], entry.rpartition("/")[2]
    # Without its year, where the entry has none.
    written = day.isoformat()[-len(first) :]
    spans_new_year = first > last
    return not last < written < first if spans_new_year else first <= written <= last


def calendar_of(place: str, categories: tuple[str, ...] = (), year: int | None = None) -> HolidayBase:
    """Raises ValueError, with the remedy, for a place or category that the library does not know."""
    import holidays

    country, subdivision = _find_place(place)
    plain = holidays.country_holidays(country)
    for category in categories:
        if category not in plain.supported_categories:
            known = ", ".join(plain.supported_categories)
            raise ValueError(f"{country} has no holidays of the category {category!r}; choose from {known}")
    chosen = tuple(sorted({plain.default_category, *categories})) if categories else None
    return holidays.country_holidays(country, subdiv=subdivision, years=year, categories=chosen)


@lru_cache(maxsize=1024)
def _days_of_year(place: str, categories: tuple[str, ...], year: int) -> frozenset[date]:
    # A calendar fills itself as it is asked, so threads must not share one.
    return frozenset(calendar_of(place, categories, year))


@lru_cache
def _find_place(place: str) -> tuple[str, str | None]:
    """The library's own spelling of the country and the subdivision."""
    import holidays
    from holidays.registry import COUNTRIES

    countries = {name: names[1] for names in COUNTRIES.values() for name in names}
    first, _, rest = (part.strip() for part in place.partition("-"))
    country = _look_up(first, countries) or first.upper()
    try:
        calendar = holidays.country_holidays(country)
    except NotImplementedError:
        remedy = 'use an ISO country code, with a region if needed: "BR", "AU-NSW".'
        raise ValueError(remedy + did_you_mean(first, countries)) from None
    if not rest:
        return country, None
    names = {code: code for code in calendar.subdivisions}
    names |= {alias: code for alias, code in calendar.subdivisions_aliases.items() if alias not in names}
    subdivision = _look_up(rest, names) or rest.upper()
    try:
        holidays.country_holidays(country, subdiv=subdivision)
    except NotImplementedError:
        known = ", ".join(calendar.subdivisions)
        remedy = did_you_mean(rest, names) or (f" Choose from {known}." if known else " Leave it out.")
        raise ValueError(f"no holidays are known for the region {rest!r} of {country}.{remedy}") from None
    return country, subdivision


def _look_up(name: str, codes: Mapping[str, str]) -> str | None:
    """Case, accents and spaces count only where they tell two names apart."""
    for fold in (str, str.casefold, _bare):
        for known, code in codes.items():
            if fold(known) == fold(name):
                return code
    return None


def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name.casefold()))
