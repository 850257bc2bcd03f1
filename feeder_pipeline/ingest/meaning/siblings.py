"""Settles what a heading or tag leaves open by the others in its table."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.channels import BY_SETTING, Candidates
from feeder_pipeline.ingest.meaning.labels import POWERS, SEPARATORS, Guess, Label, describe
from feeder_pipeline.ingest.meaning.values import Sample, move_together, typical_size
from feeder_pipeline.study.channels import LOAD_QUANTITIES, Quantity

Names = Mapping[int, str]
Samples = Mapping[int, Sample]
MAX_LINES = 64
NEUTRAL_BELOW = 0.35
"""Of the first phase: an analyser's fourth input, on the neutral, reads much less than a fourth line would."""
_DIGITS = ("1", "2", "3")
_COLOURS = [set(family) for family in w.PHASE_FAMILIES if family[-1] in ("b", "blue")]


def settled(names: Names, labels: Candidates, samples: Samples) -> Candidates:
    """The labels that agree with their siblings. `samples` may lack any column."""
    labels = _without_lettered_series(names, labels)
    labels = _without_leftovers(names, labels, samples)
    labels = _with_lines(names, labels, samples)
    return dict(sorted(_in_one_family(_with_numbers_settled(_with_phases_from_names(labels))).items()))


def _is_open(label: Label) -> bool:
    return BY_SETTING not in label.words


def _without_lettered_series(names: Names, labels: Candidates) -> Candidates:
    """Beside "Zone B", the A of "Zone A" is not amperes."""
    positions = {name.casefold(): at for at, name in names.items()}
    kept = dict(labels)
    for at, label in labels.items():
        name = names[at].casefold()
        if label.guess is Guess.LETTER and name.endswith("a") and f"{name[:-1]}b" in positions:
            del kept[at]
            sibling = labels.get(positions[f"{name[:-1]}b"])
            if sibling and not _is_open(sibling) and sibling.feeder:
                kept[at] = replace(sibling, feeder=names[at])
    return kept


def _without_leftovers(names: Names, labels: Candidates, samples: Samples) -> Candidates:
    """Beside "N1: Ia", "N1: Sliding Window kW" is of N1 too, if its values follow N1's load."""
    by_feeder: dict[str, list[int]] = defaultdict(list)
    for at, label in labels.items():
        by_feeder[label.feeder].append(at)
    result = dict(labels)
    for at, label in labels.items():
        name = names[at]
        if not (_is_open(label) and name.startswith(label.feeder)):
            continue
        for gap in re.finditer(r"[\W_]+(?=[^\W\d_]\D*$)", label.feeder):
            feeder, rest = label.feeder[: gap.start()], name[gap.end() :]
            if not feeder or feeder not in by_feeder:
                continue
            if (own := describe(rest)) and not own.feeder and own.words & w.GENERIC:
                result[at] = replace(label, feeder=feeder, words=own.words)
            elif _starts_a_field(gap[0], name[len(label.feeder) :]) and all(
                names[other].startswith(feeder + gap[0]) for other in by_feeder[feeder]
            ):
                loads = [other for other in by_feeder[feeder] if labels[other].quantity in LOAD_QUANTITIES]
                is_new = all(labels[other].quantity is not label.quantity for other in by_feeder[feeder])
                if is_new and any(move_together(samples.get(at, ()), samples.get(n, ())) for n in loads):
                    result[at] = replace(label, feeder=feeder)
                elif set(gap[0]) & set("#|"):
                    # Other marks also part a substation from its feeder: "Oak.North MW" beside "Oak.Total MW".
                    result.pop(at, None)
    return result


def _starts_a_field(gap: str, channel: str) -> bool:
    """Whether this mark ends the name. It does not if it also stands before the channel: "North.East.MW"."""
    is_mark = gap == " - " or bool(set(gap) & set("#|:\\."))
    return is_mark and channel.startswith(" ") and not channel.startswith(gap)


def _with_lines(names: Names, labels: Candidates, samples: Samples) -> Candidates:
    """Where there is an L4, L1 to L3 are lines and not phases."""
    positions = {name: at for at, name in names.items()}
    series: dict[str, dict[tuple[str, str], int]] = defaultdict(dict)
    for at, label in labels.items():
        digit = label.marks[0][-1] if len(label.marks) == 1 else ""
        if digit in _DIGITS and label.phase is not None and _is_open(label):
            for match in list(re.finditer(rf"(?<!\d){digit}(?!\d)", names[at]))[-1:]:
                series[label.feeder].setdefault((names[at][: match.start()], names[at][match.end() :]), at)
    result = dict(labels)
    # Tags that several feeders share do not tell whose L4 it is.
    for feeder, forms in series.items() if len(positions) == len(names) else ():
        members = {
            at: {
                n: positions[name]
                for n in range(1, MAX_LINES)
                if (name := f"{before}{n}{after}") in positions
            }
            for (before, after), at in forms.items()
        }
        highest = max(max(lines) for lines in members.values())
        if highest < 4:
            continue
        is_neutral = highest == 4 and any(
            labels[at].quantity not in POWERS
            and typical_size(samples.get(lines[4], ())) < NEUTRAL_BELOW * typical_size(samples.get(at, ()))
            for at, lines in members.items()
            if 4 in lines
        )
        for (before, _), at in forms.items():
            prefix = f"{feeder} {'L' * labels[at].marks[0].startswith('l')}".lstrip()
            if feeder and re.fullmatch(rf"{re.escape(feeder)}[\W_]+[Ll]", before):
                prefix = before
            for number, position in members[at].items():
                if not is_neutral:
                    result[position] = replace(labels[at], feeder=f"{prefix}{number}", phase=None, marks=())
                elif number == 4:
                    result.pop(position, None)
    return result


def _with_phases_from_names(labels: Candidates) -> Candidates:
    """N1 R, N1 Y and N1 B are the phases of N1. N1 A, N1 B and N1 C are only if N1 has other phase readings."""
    phased = {label.feeder for label in labels.values() if label.phase is not None}
    groups: dict[tuple[str, Quantity], dict[int, str]] = defaultdict(dict)
    for at, label in labels.items():
        last = re.split(r"[\W_]", label.feeder)[-1]
        if label.phase is None and last.casefold() in w.PHASES and _is_open(label):
            groups[label.feeder.removesuffix(last).rstrip(SEPARATORS), label.quantity][at] = last.casefold()
    return labels | {
        at: replace(labels[at], feeder=feeder, phase=w.PHASES[mark], marks=(mark,))
        for (feeder, _), marks in groups.items()
        if set(marks.values()) in _COLOURS or (feeder in phased and set(marks.values()) == {"a", "b", "c"})
        for at, mark in marks.items()
    }


def _with_numbers_settled(labels: Candidates) -> Candidates:
    """Without a 1 or 2, the 3 of MW3 means all three phases. Beside I_1 to I_3, kW_1 to kW_3 are phases."""
    digits: dict[tuple[str, Quantity], set[str]] = defaultdict(set)
    for label in labels.values():
        digits[_stem(label), label.quantity] |= set(label.marks) & set(_DIGITS)
    result = dict(labels)
    for at, label in labels.items():
        if not _is_open(label) or len(label.marks) != 1 or label.marks[0] not in _DIGITS:
            continue
        stem = _stem(label)
        own = digits[stem, label.quantity]
        can_be_total = label.quantity in (*POWERS, Quantity.POWER_FACTOR)
        is_named = label.stem is not None and bool(label.words & w.ANY_POWER)
        has_phases = digits[stem, Quantity.CURRENT] >= {"1"} or digits[stem, Quantity.VOLTAGE] >= {"1"}
        if own == {"3"} and can_be_total and not is_named and not (has_phases and label.stem is None):
            result[at] = replace(label, feeder=stem, phase=None, marks=(), words=label.words - {"3"})
        elif label.stem is not None and own == digits[stem, Quantity.CURRENT] == set(_DIGITS):
            result[at] = replace(label, feeder=stem, phase=w.PHASES[label.marks[0]])
    return result


def _stem(label: Label) -> str:
    return label.feeder if label.stem is None else label.stem


def _in_one_family(labels: Candidates) -> Candidates:
    """B is the third phase beside R and Y. IT is a phase beside IR, but not alone or beside Ia, Ib and Ic."""
    of_quantity: dict[tuple[str, Quantity], set[str]] = defaultdict(set)
    of_feeder: dict[str, set[str]] = defaultdict(set)
    marked = {at: e for at, e in labels.items() if e.marks and e.phase is not None and _is_open(e)}
    for label in marked.values():
        if len(label.marks) == 1:
            of_quantity[label.feeder, label.quantity].update(label.marks)
        of_feeder[label.feeder].update(label.marks)
    result = dict(labels)
    for at, label in marked.items():
        own = of_quantity[label.feeder, label.quantity] if len(label.marks) == 1 else set(label.marks)
        family = max(
            w.PHASE_FAMILIES, key=lambda each: (len(own & set(each)), of_feeder[label.feeder] >= set(each))
        )
        is_member, present = set(label.marks) <= set(family), len(own & set(family))
        # A, B and V share two letters with the usual names, so only all three bear UV out.
        is_borne_out = is_member and present > (2 if family == ["a", "b", "v"] else 1)
        if label.guess is Guess.WORD and not is_borne_out:
            del result[at]
        elif is_member:
            phases = sorted({family.index(mark) for mark in label.marks})
            between = {"ll"} if len(phases) > 1 else set()
            result[at] = replace(
                label, phase=2 if phases == [0, 2] else phases[0], words=label.words | between
            )
        elif present == len(family) and not (label.quantity in POWERS and label.marks == ("t",)):
            del result[at]
    return result
