"""What one row of feeders.csv implies for the feeders that it names in `ties` and `replaces`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from feeder_pipeline.study.topology import Feeder


def with_links(feeders: Mapping[str, Feeder], tell: Callable[[str], object]) -> dict[str, Feeder]:
    """The feeders with each tie on both sides, and with one date for each change of id."""
    return _with_mutual_ties(_with_handovers(feeders, tell))


def _with_handovers(feeders: Mapping[str, Feeder], tell: Callable[[str], object]) -> dict[str, Feeder]:
    linked = dict(feeders)
    successors = defaultdict(list)
    for feeder in feeders.values():
        if feeder.replaces:
            successors[feeder.replaces].append(feeder)
    for old_id, new_ones in successors.items():
        # An earlier id without a row of its own stood in the same place.
        place = new_ones[0]
        old = linked.get(old_id) or Feeder(old_id, place.substation, place.bus, place.nominal_voltage_kv)
        dates = [old.retired, *(new.commissioned for new in new_ones)]
        handover = min(filter(None, dates), default=None)
        if old.retired and old.retired != handover:
            tell(f"{old_id!r} is retired after its successor is commissioned. It counts only until then.")
        linked[old_id] = replace(old, retired=handover)
        for new in new_ones:
            linked[new.feeder_id] = replace(linked[new.feeder_id], commissioned=new.commissioned or handover)
    return linked


def _with_mutual_ties(feeders: Mapping[str, Feeder]) -> dict[str, Feeder]:
    ties = defaultdict(set)
    for feeder in feeders.values():
        for other in feeder.ties:
            ties[feeder.feeder_id].add(other)
            ties[other].add(feeder.feeder_id)
    return dict(feeders) | {
        name: replace(feeders.get(name) or Feeder(name), ties=tuple(sorted(others)))
        for name, others in ties.items()
    }
