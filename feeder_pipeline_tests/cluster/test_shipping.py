import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pytest

from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import SharedDict
from feeder_pipeline.pipeline.workers.shipping import Packer, compute, unpack
from feeder_pipeline.store.series_tables import CLEAN
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.holiday_rules import HolidayRules
from feeder_pipeline.study.topology import Feeder

YEAR = Grid(datetime(2024, 1, 1, tzinfo=UTC), timedelta(minutes=30), 17_520, "America/Sao_Paulo", "BR")


def computed(shipment, parcels=None):
    return unpack(compute(shipment.task, {k: partial(pickle.loads, v) for k, v in (parcels or {}).items()}))


def test_what_tasks_share_is_packed_once():
    a, b, c = (Signals(Feeder(name), YEAR, {"load": np.full(YEAR.size, ord(name))}) for name in "ABC")
    curves, packer = SharedDict(x=np.ones(10_000)), Packer()
    shipments = [packer.pack(partial(list, [*others, curves])) for others in ([b, c], [a, c], [a, b])]
    assert [len(each.new_parcels) for each in shipments] == [1, 1, 0]
    assert max(len(each.task) for each in shipments) < 500
    parcels = shipments[0].new_parcels | shipments[1].new_parcels
    first, second, third = computed(shipments[2], {name: parcels[name] for name in shipments[2].needs})
    assert (first.by_kind["load"][0], second.by_kind["load"][0], third["x"].sum()) == (65, 66, 10_000)


def test_a_grid_travels_without_its_calendar_and_a_table_stays_itself():
    slots = YEAR.slot
    shipment = Packer().pack(partial(list, [YEAR, CLEAN]))
    grid, table = computed(shipment)
    assert len(shipment.task) < 500
    assert grid == YEAR
    assert np.array_equal(grid.slot, slots)
    assert table is CLEAN


def test_a_grid_keeps_its_own_holidays():
    sent = replace(YEAR, holidays=HolidayRules("BR", ("optional",), ("03-05",)))
    [grid] = computed(Packer().pack(partial(list, [sent])))
    assert np.array_equal(grid.is_holiday, sent.is_holiday)
    assert grid.is_holiday.sum() > YEAR.is_holiday.sum()


class Awkward(Exception):
    """Unpickling calls it with one argument, and fails."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail():
    raise Awkward(1, 2)


def test_an_exception_keeps_its_name_and_message():
    with pytest.raises(Exception, match="in fail") as raised:
        computed(Packer().pack(fail))
    assert (type(raised.value).__name__, str(raised.value)) == ("Awkward", "1 and 2")
