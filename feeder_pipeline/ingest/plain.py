"""The plain layout: feeder_id, timestamp and a column for each channel."""

from collections.abc import Iterator, Sequence

from feeder_pipeline.ingest.assembly import Assembler
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.names import read_names
from feeder_pipeline.ingest.numbers import read_numbers, settle_decimal
from feeder_pipeline.ingest.stamps import StampReader
from feeder_pipeline.ingest.table import Table, find_columns, heading_key
from feeder_pipeline.study.channels import CHANNELS

NEEDS = "feeder_id, timestamp and at least one channel, such as current_a_amps"


def fits(headings: Sequence[str]) -> bool:
    keys = set(map(heading_key, headings))
    return {"feederid", "timestamp"} <= keys and not keys.isdisjoint(map(heading_key, CHANNELS))


def read(table: Table) -> Iterator[Batch]:
    columns = find_columns(table, ("feeder_id", "timestamp", *CHANNELS))
    channels = {channel: columns[channel] for channel in CHANNELS if channel in columns}
    decimal = settle_decimal(table, channels.values())
    stamps = StampReader(table, [columns["timestamp"]])
    assembler = Assembler(table)
    for chunk in table.chunks(numeric=channels.values(), decimal=decimal):
        yield assembler.add(
            chunk,
            read_names(chunk.columns[columns["feeder_id"]]),
            stamps.read(chunk, columns["timestamp"]),
            {name: read_numbers(chunk.columns[at], decimal=decimal) for name, at in channels.items()},
        )
    yield from assembler.finish()
