"""The arrangements of readings in a table."""

from feeder_pipeline.ingest.layouts.base import Layout
from feeder_pipeline.ingest.layouts.daily import DayPerRow
from feeder_pipeline.ingest.layouts.long import ValuePerRow
from feeder_pipeline.ingest.layouts.paired import TimePerTag
from feeder_pipeline.ingest.layouts.wide import ColumnPerChannel

# The first that fits is used.
LAYOUTS: tuple[type[Layout], ...] = (TimePerTag, DayPerRow, ValuePerRow, ColumnPerChannel)
