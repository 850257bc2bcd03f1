"""Reads a heading or tag such as "IL1 (A)" or "North 7.MW" as a feeder, quantity, phase and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.study.channels import LOAD_QUANTITIES, Quantity
from feeder_pipeline.study.units import UNITS, Unit

POWERS = (Quantity.ACTIVE_POWER, Quantity.REACTIVE_POWER, Quantity.APPARENT_POWER)
MAX_LABEL_LENGTH = 300
_PHASES_TO_NEUTRAL = {f"{name}n": name for name in w.PHASES}
_KNOWN = frozenset().union(
    *(w.QUANTITIES, w.ANY_POWER, w.PHASE_WORDS, w.PHASES, w.PAIRS, w.NEUTRAL, w.IMPORT, w.EXPORT),
    *(w.FILLING, w.OTHER_MEASURES, UNITS, ("phi", "fi")),
)
_WORD = re.compile(r"[^\W_]+|%")
_HUMP = re.compile(r"[kM](?:VA[Rr]?|W|V|A|var)h?(?![a-z])|L\d|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
SEPARATORS = " \t-_.:/\\|,;#"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_UNIT = "|".join(sorted(UNITS, key=len, reverse=True))
_POWER_UNIT = "[kmg]?(?:w|var|va)h?"
_REWORDINGS = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (rf"{_START}into[ _](the[ _])?load{_END}", "import"),
        (rf"{_START}out[ _]of[ _](the[ _])?load{_END}", "export"),
        # "K W" is not the watts of a feeder K.
        (r"(^|[(\[])([km]) (?=(?:w|var|va)h?\b)", r"\1\2"),
        # "Current In A" is the neutral's.
        (rf"(?<=\S)[ _](?!(?-i:In A))(?:in|en|em)[ _]({_UNIT}){_END}", r" (\1)"),
        (rf"{_START}(energy|[kmg]?(?:w|var|va)h)[ _]in{_END}", r"\1 import"),
        (rf"{_START}(energy|[kmg]?(?:w|var|va)h)[ _]out{_END}", r"\1 export"),
        (rf" (?:in|en|em) (?=[(\[]{_POWER_UNIT}[)\]])", " "),
        (rf"(?<=\w)[#|]({_UNIT})$", r" (\1)"),
        (rf"{_START}(3|three)[- _]?(phase|ph|φ){_END}(?![ _]*(?:[abcrsty123]|l\d){_END})", "3ph"),
    )
]
_PER_UNIT = re.compile(
    rf"(?i)({_START}per |([$€£¢]|{_START}(eur|usd|gbp|ct|k?g))\s*/\s*){_POWER_UNIT}{_END}|w/m"
)


class Guess(Enum):
    """Why a heading alone is not enough."""

    LETTER = auto()
    """One letter is all that tells the quantity: OTI_A."""
    WORD = auto()
    """It may be an ordinary word: COST."""


@dataclass(frozen=True)
class Label:
    quantity: Quantity
    phase: int | None = None
    unit: Unit | None = None
    feeder: str = ""
    words: frozenset[str] = frozenset()
    """Those that describe the channel."""
    marks: tuple[str, ...] = ()
    """How it spells its phase, or the two phases that a voltage is between."""
    stem: str | None = None
    """The feeder if the number of "Load 1" turns out not to be part of the name."""
    guess: Guess | None = None

    @property
    def is_sure_load(self) -> bool:
        """Whether it is a load that can be read as it stands."""
        is_phase_current = self.quantity is Quantity.CURRENT and self.phase is not None
        return self.quantity in LOAD_QUANTITIES and not self.guess and bool(self.unit or is_phase_current)

    @property
    def voltage_basis(self) -> str | None:
        if self.words & w.NEUTRAL:
            return "line_to_neutral"
        return "line_to_line" if "ll" in self.words else None


class _Word(NamedTuple):
    start: int
    stop: int
    parts: tuple[str, ...]
    """Empty if it is not in the vocabulary."""
    bracketed: bool
    key: str


@lru_cache(maxsize=1 << 16)
def describe(text: str) -> Label | None:
    """The known words at the end, or else at the start, are the channel. The rest is the feeder."""
    if len(text) > MAX_LABEL_LENGTH or _PER_UNIT.search(text):
        return None
    for pattern, plain in _REWORDINGS:
        text = pattern.sub(plain, text)
    found = _words_of(text)
    unknown = [at for at, word in enumerate(found) if not word.parts or _is_rating(text, found, at)]
    first = unknown[-1] + 1 if unknown else 0
    while first < len(found) - 1 and _belongs_to_name(found[first:], follows_name=first > 0):
        first += 1
    ending = found[first:]
    if ending and (not _is_only_filling(ending) or not unknown):
        label = _read(ending)
        if label and len(ending) == 1 and not ending[0].bracketed:
            is_letter, is_word = len(ending[0].key) == 1, ending[0].key in w.NEED_A_SIBLING
            label = replace(label, guess=Guess.LETTER if is_letter else Guess.WORD if is_word else None)
        name = text[: ending[0].start].rstrip(SEPARATORS + "([")
        # "Current North (A)": the quantity stands before the name, and the unit behind it.
        if unknown and unknown[0] and all(word.bracketed for word in ending) and _is_quantity(found[0]):
            label, name = _read(found[: unknown[0]] + ending), name[found[unknown[0]].start :]
    elif unknown and unknown[0] and _is_quantity(found[0]):
        label, name = _read(found[: unknown[0]]), text[found[unknown[0]].start :]
        name = name[:-1] if found[unknown[0]].bracketed and name.endswith((")", "]")) else name
    else:
        return None
    if (
        label
        and label.quantity in POWERS
        and label.words & {"1", "2", "3"}
        and not label.words & w.PHASE_WORDS
    ):
        # "Load 1" and "Load 2" are not phases to be added up.
        label, name = replace(label, phase=None, stem=name.strip()), re.sub(r"[(\[].*", "", text)
    return None if label is None or names_no_load(name) else replace(label, feeder=name.strip())


def _words_of(text: str) -> list[_Word]:
    found = [
        _Word(
            *match.span(),
            _parts(match[0]),
            bool(re.search(r"[(\[][^)\]]*$", text[: match.start()])),
            w.folded(match[0]),
        )
        for match in _WORD.finditer(text)
    ]
    if all(word.parts or word.key in w.GENERIC for word in found):
        return [word._replace(parts=word.parts or (word.key,)) for word in found]
    return found


def names_no_load(text: str) -> bool:
    """Whether a heading says that it holds something else: "Year", "Total cost", "Oil (°C)"."""
    found = w.words_in(re.sub(r"[(\[].*", "", text))
    is_other = bool(found & w.NOT_LOAD) and found - w.NOT_LOAD - w.GENERIC <= _KNOWN - w.PHASES.keys()
    return is_other or bool(re.search(r"[°$€£]", text) or _PER_UNIT.search(text))


def load_unit_in(text: str) -> Unit | None:
    """The unit of current, power or energy that a heading has anywhere in it."""
    units = {
        UNITS[word.key]
        for word in _words_of(text[:MAX_LABEL_LENGTH])
        if word.key in UNITS and (word.bracketed or len(word.key) > 1)
    }
    loads = [unit for unit in units if unit.quantity in LOAD_QUANTITIES]
    return loads[0] if len(loads) == 1 else None


def unit_in(text: str) -> Unit | None:
    """The unit that a text is, or has in brackets at its end."""
    match = re.search(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*$", text[-40:])
    return UNITS.get((match[1] if match else text.strip()).casefold())


def _parts(word: str) -> tuple[str, ...]:
    key = w.folded(word)
    if key in _KNOWN and key not in w.PAIRS:
        return (key,)
    for symbol in ("", *sorted(w.SYMBOLS)):
        rest = key.removeprefix(symbol).removeprefix("rms") if key.startswith(symbol) else ""
        lead = (symbol,) if symbol else ()
        if rest in _PHASES_TO_NEUTRAL:
            return (*lead, "phase", _PHASES_TO_NEUTRAL[rest], "n")
        if rest in ("u", "w") and symbol in ("i", "u", "v"):
            return (symbol, "phase", f"_{rest}")
        if rest in w.PHASES and symbol and len(rest) <= 2:
            return (symbol, "phase", rest)
        if rest in w.PAIRS and (symbol or not key.isdigit()):
            return (*lead, rest)
        if rest in ("total", "tot", "avg", "3p", "3ph") and symbol:
            return (symbol, rest)
    humps = _HUMP.findall(word)
    if len(humps) > 1 and "".join(humps) == word and not re.fullmatch(r"\d.*|\D{1,2}\d+\D?", word):
        parts = [_parts(hump) for hump in humps]
        return tuple(part for each in parts for part in each) if all(parts) else ()
    return ()


def _is_rating(text: str, found: Sequence[_Word], at: int) -> bool:
    """The kV of "Adamstown 11 kV MW"."""
    after_number = at > 0 and text[found[at - 1].start : found[at - 1].stop].isdigit()
    return after_number and found[at].parts == ("kv",) and at + 1 < len(found) and not found[at].bracketed


def _belongs_to_name(ending: Sequence[_Word], *, follows_name: bool) -> bool:
    """The 1 of "Feeder 1 MW" is no phase, and neither is the letter of "B (MW)"."""
    word = ending[0].parts[0]
    if ending[0].key in w.ALSO_NAMES and _read(ending) is None:
        # "SA MW" and "Feeder IV MW".
        rest = _read(ending[1:])
        return rest is not None and rest.unit is not None and rest.quantity in POWERS
    if len(ending[0].parts) > 1 or not (word in w.PHASES or word in w.PAIRS or word == "line"):
        return False
    rest = _read(ending[1:])
    if ending[1].key in w.PHASE_WORDS and not word.isdigit() and rest and rest.phase is None:
        # "N1 R phase current".
        return False
    if word == "line" or word.startswith("l"):
        return word == "line" and ending[1].parts[0] in ("1", "2", "3") and not follows_name
    if word in ("v", "s"):
        return rest is not None and _read(ending) is None
    return follows_name or word.isdigit() or rest is None or rest.quantity in POWERS or rest.phase is not None


def _is_only_filling(ending: Sequence[_Word]) -> bool:
    return _read(ending) is None and not any(set(word.parts) & w.OTHER_MEASURES for word in ending)


def _is_quantity(word: _Word) -> bool:
    return word.parts[0] in w.SYMBOLS or word.parts[0] in w.QUANTITIES


def _read(found: Sequence[_Word]) -> Label | None:
    parts = [(part, word.bracketed) for word in found for part in word.parts]
    names = {part for part, _ in parts}
    if names & w.OTHER_MEASURES or (names & {"phi", "fi"} and not names & {"cos"}):
        return None
    quantities = {w.QUANTITIES[name] for name in names if name in w.QUANTITIES}
    is_load = bool(names & w.ANY_POWER)
    units: set[Unit] = set()
    phases: list[int] = []
    marks: list[str] = []
    # What a single letter means depends on the other words, so those go first.
    order = sorted(range(len(parts)), key=lambda at: parts[at][0] in ("a", "v", "s", "va") and at > 0)
    for at in order:
        name, bracketed = parts[at]
        if at and parts[at - 1][0] in w.PHASE_WORDS and name in w.PHASES:
            phases.append(w.PHASES[name])
            marks.append(name)
    for at in order:
        name, bracketed = parts[at]
        if at and parts[at - 1][0] in w.PHASE_WORDS and name in w.PHASES:
            continue
        is_symbol = at == 0 and not bracketed and not quantities - {Quantity.VOLTAGE, Quantity.APPARENT_POWER}
        if name == "va" and not bracketed and not is_load and Quantity.APPARENT_POWER not in quantities:
            quantities.add(Quantity.VOLTAGE)
            phases.append(0)
            marks.append("a")
        elif name in ("v", "volts", "s") and is_symbol:
            quantities.add(Quantity.APPARENT_POWER if name == "s" else Quantity.VOLTAGE)
        elif name in UNITS and (
            name not in w.PHASES or _is_unit(name, bracketed, quantities, units, phases, parts)
        ):
            units.add(UNITS[name])
        elif name in w.PHASES:
            phases.append(w.PHASES[name])
            marks.append(name)
        elif name in w.PAIRS:
            phases += [w.PAIRS[name], (w.PAIRS[name] + 1) % 3]
    label = _label(quantities, units, phases, frozenset(names), is_load=is_load)
    return label and replace(label, marks=tuple(dict.fromkeys(marks)))


def _is_unit(
    letter: str,
    bracketed: bool,
    quantities: set[Quantity],
    units: set[Unit],
    phases: list[int],
    parts: Sequence[tuple[str, bool]],
) -> bool:
    """Whether A is amperes and V volts, or a phase."""
    unit = UNITS[letter]
    if quantities - {unit.quantity} or (units - {unit}) or (units and not bracketed and not phases):
        return False
    return bracketed or bool(phases) or letter == "v" or (not quantities and len(parts) == 1)


def _label(
    quantities: set[Quantity], units: set[Unit], phases: list[int], names: frozenset[str], *, is_load: bool
) -> Label | None:
    if not quantities and {unit.quantity for unit in units} == {Quantity.POWER_FACTOR}:
        return None
    quantities |= {unit.quantity for unit in units}
    if not quantities and is_load:
        quantities = {Quantity.ACTIVE_POWER}
    if len(quantities) != 1 or len(units) > 1:
        return None
    quantity, distinct = quantities.pop(), sorted(set(phases))
    if len(distinct) == 2 and quantity is Quantity.VOLTAGE:
        distinct, names = [2 if distinct == [0, 2] else distinct[0]], names | {"ll"}
    if len(distinct) > 1 or (names & w.NEUTRAL and not (distinct or "ln" in names)):
        return None
    return Label(quantity, distinct[0] if distinct else None, next(iter(units), None), "", names)
