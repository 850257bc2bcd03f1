"""Tasks and their results as bytes, for workers in other processes or on other machines."""

import io
import pickle
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache, partial
from threading import Lock
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from threadpoolctl import threadpool_limits

from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import SharedDict
from feeder_pipeline.store.schema import TABLES
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.grid import Grid

Place = tuple[str, int]
"""The name of a parcel, and a position in it."""
Parcel = Callable[[], list[Any]]
"""Unpickles objects that many tasks refer to."""

_opened: WeakKeyDictionary[Parcel, list[Any]] = WeakKeyDictionary()
_opening = Lock()


@dataclass(frozen=True)
class Shipment:
    task: bytes
    needs: list[str]
    """The names of the parcels that the task refers to."""
    new_parcels: dict[str, bytes]


@dataclass
class Packer:
    """Puts each shared object into one parcel, made for the first task that refers to it."""

    _places: dict[int, Place] = field(default_factory=dict)
    _packed: list[object] = field(default_factory=list)
    """Kept alive, so that no other object gets the id of one."""

    def pack(self, task: Callable[[], Any]) -> Shipment:
        name, new, needs = f"shared-{uuid4().hex}", list[object](), set[str]()

        def place_of(value: object) -> Place:
            if id(value) not in self._places:
                self._places[id(value)] = name, len(new)
                self._packed.append(value)
                new.append(value)
            needs.add(self._places[id(value)][0])
            return self._places[id(value)]

        return Shipment(_dumps(task, place_of), sorted(needs), {name: _dumps(new)} if new else {})


@dataclass(frozen=True)
class _Raised:
    """An exception as text, because not every one survives pickling."""

    kind: str
    message: str
    trace: str


def compute(task: bytes, parcels: Mapping[str, Parcel]) -> bytes:
    """Runs on a worker. A method's exception is part of the result, so whatever this raises is the worker's."""
    computation = _Unpickler(task, parcels).load()
    # After unpickling, which loads the libraries. Never lifted, as other threads may be computing too.
    threadpool_limits(1)
    try:
        result = computation()
    except Exception as error:
        result = _Raised(type(error).__name__, str(error), traceback.format_exc())
    return _dumps(result)


def unpack(result: bytes) -> Any:
    """What the task returned. If it raised, so does this, with the same name and message."""
    value = pickle.loads(result)
    if isinstance(value, _Raised):
        error = type(value.kind, (Exception,), {})(value.message)
        error.add_note(f"On the worker:\n{value.trace}")
        raise error
    return value


def _dumps(value: object, place_of: Callable[[object], Place] | None = None) -> bytes:
    file = io.BytesIO()
    _Pickler(file, place_of).dump(value)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, place_of: Callable[[object], Place] | None) -> None:
        super().__init__(file, protocol=5)
        self._place_of = place_of

    def reducer_override(self, value: object) -> Any:
        """Unlike `persistent_id`, this is not called for every number and string."""
        if self._place_of and isinstance(value, (Signals, SharedDict)):
            return _shared, self._place_of(value)
        if isinstance(value, Grid):
            return _grid, tuple(getattr(value, each.name) for each in fields(value))
        if isinstance(value, Table):
            return _table, (value.name,)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, task: bytes, parcels: Mapping[str, Parcel]) -> None:
        super().__init__(io.BytesIO(task))
        self._parcels = parcels

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return partial(_shared, parcels=self._parcels) if found is _shared else found


def _shared(name: str, position: int, *, parcels: Mapping[str, Parcel]) -> object:
    parcel = parcels[name]
    with _opening:
        if parcel not in _opened:
            _opened[parcel] = parcel()
        return _opened[parcel][position]


@lru_cache(maxsize=8)
def _grid(*values: Any) -> Grid:
    """A grid travels without its calendar, which a worker then works out once."""
    return Grid(*values)


def _table(name: str) -> Table:
    """Tables are compared by identity."""
    return TABLES[name]
