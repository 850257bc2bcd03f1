"""The events that the summary and the report's first page list: questions, repairs and shared faults."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from feeder_pipeline.methods.planning.verdict import Row, shown_load
from feeder_pipeline.study.reasons import Reason

# Feeders that share a fault may show its start a little apart.
SAME_START = timedelta(hours=3)


@dataclass(frozen=True)
class Finding:
    """One event, one fault that many feeders share, or all the signs that were restored on one feeder."""

    events: Sequence[Row]
    """Rows of `detected_events`, largest effect first."""

    @property
    def event(self) -> Row:
        return self.events[0]

    @property
    def feeder_ids(self) -> list[str]:
        return list(dict.fromkeys(event["feeder_id"] for event in self.events))

    @property
    def effect(self) -> str:
        """Such as "1,200 kW"; empty if no figure is known to move."""
        return shown_effect(self.event)


@dataclass(frozen=True)
class Findings:
    """Each list has the largest effect first, and no event is in two."""

    questions: list[Finding]
    repairs: list[Finding]
    shared_faults: list[Finding]

    @classmethod
    def of(cls, events: Iterable[Row]) -> "Findings":
        findings = cls([], [], [])
        for group in sorted(_groups(events), key=lambda group: by_effect(group[0])):
            if asked := [event for event in group if event["needs_review"]]:
                others = [event for event in group if not event["needs_review"]]
                findings.questions.append(Finding(asked + others))
            elif any(event["repaired"] for event in group):
                findings.repairs.append(Finding(group))
            elif group[0]["shared_by"]:
                findings.shared_faults.append(Finding(group))
        findings.questions.sort(key=lambda finding: by_effect(finding.event))
        return findings


def shown_effect(event: Row) -> str:
    return f"{shown_load(event['effect'])} {event['effect_unit']}" if event["effect"] else ""


def by_effect(event: Row) -> tuple[bool, bool, float, int]:
    """A key that puts the largest effect first. Amps do not compare with power, so they follow it."""
    return (
        not event["effect"],
        event["effect_unit"] == "A",
        -(event["effect"] or 0),
        -(event["shared_by"] or 0),
    )


def _groups(events: Iterable[Row]) -> list[list[Row]]:
    groups: list[list[Row]] = []
    latest: dict[str, list[Row]] = {}
    signs: dict[str, list[Row]] = {}
    for event in sorted(events, key=lambda event: event["start_time"]):
        if event["kind"] == Reason.LOST_SIGN.label:
            signs.setdefault(event["feeder_id"], []).append(event)
            continue
        group = latest.get(event["kind"]) if event["shared_by"] else None
        if group and event["start_time"] - group[0]["start_time"] <= SAME_START:
            group.append(event)
            continue
        groups.append([event])
        if event["shared_by"]:
            latest[event["kind"]] = groups[-1]
    return [sorted(group, key=by_effect) for group in (*groups, *signs.values())]
