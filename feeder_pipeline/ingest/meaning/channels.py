"""Decides which of a table's columns or tags feeds each channel of each feeder."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from feeder_pipeline.errors import did_you_mean
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.labels import POWERS, Label, describe, names_no_load, unit_in
from feeder_pipeline.ingest.meaning.roles import Role, feeder_rank, role_of
from feeder_pipeline.ingest.tables.missing_setting import mapping_line, missing_setting
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import heading_key
from feeder_pipeline.study.channels import CHANNELS, LOAD_QUANTITIES, QUANTITY_OF, Quantity
from feeder_pipeline.study.units import UNITS, Unit

Candidates = dict[int, Label]
"""By the position of a column, or the number of a tag."""
BY_SETTING = "by setting"


@dataclass(frozen=True)
class Feed:
    """A channel is the sum of its parts: three phases of power, or import less export."""

    feeder: str
    channel: str
    parts: Mapping[int, Label]


def mapped_to(source: Source, name: str) -> str | None:
    """What the `columns` setting says of a heading or tag."""
    columns = source.settings.columns
    bare = re.sub(r"\s*\([^()]*\)$", "", name)
    matches = (
        to for key in (name, bare) for given, to in columns.items() if heading_key(given) == heading_key(key)
    )
    return columns.get(name) or (next(matches, None) if heading_key(name) else None)


def label_of(source: Source, name: str, unit: Unit | None = None) -> Label | None:
    """What a heading or tag means under the settings. `unit` is what its cells or a unit column say."""
    settings, feeder, text = source.settings, "", name
    if mapped_to(source, name) is None:
        match = next(filter(None, (re.fullmatch(pattern, name) for pattern in settings.tags)), None)
        if match:
            feeder, text = (match.groupdict().get(group) or "" for group in ("feeder", "channel"))
    if (meaning := mapped_to(source, text)) == Role.IGNORE:
        return None
    label: Label | None
    if meaning is not None:
        label = _label_from_setting(source, meaning, "columns")
    else:
        label = describe(f"{text} ({unit.name})" if unit and not unit_in(text) else text) or describe(text)
        if label and feeder and label.feeder:
            return None
        if settings.channel and (not (label and label.words & set(w.QUANTITIES)) or label.feeder):
            given = _label_from_setting(source, settings.channel, "channel")
            if label is None and names_no_load(text):
                return None
            if label is None or (label.quantity is given.quantity and label.phase is None):
                label = replace(given, feeder=label.feeder if label else "" if _is_nameless(text) else text)
    if label is None:
        return None
    stated = (UNITS.get(settings.units.get(label.quantity, "").casefold()), unit, unit_in(name), label.unit)
    fitting = next((each for each in stated if each and each.quantity is label.quantity), None)
    if unit and unit.quantity is not label.quantity and meaning is None and unit.name != "pu":
        return None
    is_generic = feeder_rank(label.feeder) is not None and label.feeder.isalpha()
    is_stated = any(each and each.quantity is label.quantity for each in stated[:2])
    return replace(
        label,
        unit=fitting,
        feeder=feeder or ("" if is_generic else label.feeder),
        guess=None if is_stated or feeder else label.guess,
    )


def _is_nameless(text: str) -> bool:
    """Whether a heading is one that any single column of values might have."""
    is_generic = bool(w.words_in(text) & w.GENERIC) and w.words_in(text) <= w.GENERIC | w.FILLING
    return text in ("column 2", "column 3") or role_of(text) is Role.VALUE or is_generic


def _label_from_setting(source: Source, meaning: str, setting: str) -> Label:
    label = describe(meaning)
    if label is None or (label.feeder and not label.unit and label.phase is None):
        near = did_you_mean(meaning, (*CHANNELS, *Role))
        raise source.refusal(f"{meaning!r} in the setting {setting} is no channel. Correct study.toml.{near}")
    return replace(label, words=label.words | {BY_SETTING}, guess=None, stem=None)


class ChannelChoice:
    def __init__(
        self, source: Source, names: Mapping[int, str], labels: Candidates, *, are_columns: bool
    ) -> None:
        self._source, self._names, self._are_columns = source, names, are_columns
        self.remarks: list[str] = []
        self.lacking: dict[str, tuple[str, ...]] = {}
        """For what could be used if the settings said more: its name, and the lines to choose from."""
        by_feeder: dict[str, dict[Quantity, Candidates]] = defaultdict(lambda: defaultdict(dict))
        for at, label in labels.items():
            by_feeder[label.feeder][label.quantity][at] = label
        self.feeds = [feed for name, found in by_feeder.items() for feed in self._of_feeder(name, found)]
        self.lost = self._lost(labels)
        """The columns or tags of load that are not used, and that no other stands in for."""

    def _lost(self, labels: Candidates) -> list[int]:
        used = {at for feed in self.feeds for at in feed.parts}
        fed = {(feed.feeder, QUANTITY_OF[feed.channel]) for feed in self.feeds}
        netted = {
            (each.feeder, each.quantity) for each in labels.values() if each.words & (w.IMPORT | {"net"})
        }

        def is_lost(label: Label) -> bool:
            key = label.feeder, label.quantity
            if label.quantity is Quantity.ACTIVE_POWER:
                return key not in fed or (bool(label.words & w.EXPORT) and key not in netted)
            return label.quantity in LOAD_QUANTITIES and not any(
                (label.feeder, q) in fed for q in LOAD_QUANTITIES
            )

        return [at for at, label in labels.items() if at not in used and is_lost(label)]

    def _of_feeder(self, feeder: str, found: dict[Quantity, Candidates]) -> Iterator[Feed]:
        chosen: dict[str, Candidates] = {}
        for quantity in POWERS:
            if parts := self._power(found[quantity]):
                chosen[quantity.channels[0]] = parts
        for quantity in (Quantity.CURRENT, Quantity.VOLTAGE, Quantity.POWER_FACTOR):
            labels = _with_phase_from_siblings(found[quantity])
            if "active_power_kw" in chosen and [label.words for label in labels.values()] == [{"va"}]:
                # Beside W and var, a lone VA is not a voltage.
                continue
            whole = {at: label for at, label in labels.items() if label.phase is None}
            phases = [{at: each for at, each in labels.items() if each.phase == phase} for phase in range(3)]
            if whole and not any(phases):
                is_set = any(BY_SETTING in label.words for label in whole.values())
                is_needed = not chosen if quantity is Quantity.CURRENT else "current_a_amps" in chosen
                if quantity is Quantity.POWER_FACTOR:
                    phases = [whole if is_set else {}] * 3
                elif is_set or is_needed:
                    phases[0] = whole
                    self.remarks.append(f"A {quantity.label} that names no phase is stored as phase A.")
            chosen |= {
                name: self._best(each) for name, each in zip(quantity.channels, phases, strict=True) if each
            }
        return (Feed(feeder, channel, chosen[channel]) for channel in CHANNELS if channel in chosen)

    def _power(self, labels: Candidates) -> Candidates:
        usable = {at: label for at, label in labels.items() if self._is_usable(at, label)}
        if not any("r" in label.words for label in usable.values()):
            # Beside PA, PB and PC, or alone, PT is the total.
            usable = {
                at: replace(each, phase=None) if "t" in each.words else each for at, each in usable.items()
            }
        for is_energy in (False, True):
            kind = {at: each for at, each in usable.items() if each.unit and each.unit.is_energy == is_energy}
            total, *phases = (
                self._net({at: each for at, each in kind.items() if each.phase == phase})
                for phase in (None, 0, 1, 2)
            )
            if total or all(phases):
                if not total:
                    self.remarks.append("Three phases of power were added up, since there is no total.")
                return total or phases[0] | phases[1] | phases[2]
        return {}

    def _is_usable(self, at: int, label: Label) -> bool:
        if label.unit is None:
            self.lacking[self._names[at]] = tuple(
                f'units = {{ {label.quantity} = "{prefix}{label.quantity.unit[1:]}" }}'
                for prefix in ("k", "", "M")
            )
        elif label.unit.is_energy and not self._source.settings.energy:
            self.lacking[self._names[at]] = 'energy = "interval"', 'energy = "cumulative"'
        else:
            return True
        return False

    def _net(self, labels: Candidates) -> Candidates:
        imports, exports = (
            {at: e for at, e in labels.items() if e.words & way} for way in (w.IMPORT, w.EXPORT)
        )
        net = {at: label for at, label in labels.items() if at not in imports and at not in exports}
        if net or not imports:
            return self._best(net)
        return self._best(imports) | self._best(exports)

    def _best(self, labels: Candidates) -> Candidates:
        """Several only if they are one tag in different units."""
        first = min(map(_rank, labels.values()), default=None)
        best = {at: label for at, label in labels.items() if _rank(label) == first}
        names = [self._names[at] for at in best]
        if len(names if self._are_columns else set(names)) > 1:
            quantity = next(iter(best.values())).quantity
            problem = f"two columns or tags hold the same {quantity.label}: {names[0]!r} and {names[-1]!r}."
            raise missing_setting(self._source, problem, mapping_line(names[-1], "ignore"))
        return best


def _rank(label: Label) -> tuple[bool, ...]:
    """Of rivals, the lowest wins. Beside Ia, I1 is a sequence current; and cos phi leaves out harmonics."""
    return (
        BY_SETTING not in label.words,
        bool(label.words & {"1", "2", "3"}),
        label.voltage_basis == "line_to_line",
        bool(label.words & {"cos", "cosphi", "dpf"}),
        not label.words & w.MEAN,
    )


def _with_phase_from_siblings(labels: Candidates) -> Candidates:
    """Beside "Current (B)", the A of "Current (A)" is a phase; so is the V of "Tensão V" beside A and B."""
    phases = {label.phase for label in labels.values()}
    completed = {}
    for at, label in labels.items():
        if label.phase is None and 1 in phases and label.unit and label.unit.name in ("A", "V"):
            phase = w.PHASES[label.unit.name.casefold()]
            if phase not in phases and not label.words & w.FILLING:
                label = replace(label, phase=phase, unit=None)
        completed[at] = label
    return completed
