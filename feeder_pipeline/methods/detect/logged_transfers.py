"""Load transfers that the operators logged (Bacalhau and Fardin, section 2.2)."""

from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries


def find_logged_transfers(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject everything but voltage while the feeder gave or took load. The bus voltage does not change."""
    grid, feeder_id = series.grid, series.feeder.feeder_id
    channels = tuple(channel for channel in series.channels if channel not in Quantity.VOLTAGE.channels)
    events = []
    for transfer in context.transfers:
        start = max(grid.position(transfer.start), series.in_service_from)
        stop = min(grid.position(transfer.end) if transfer.end else grid.size, series.in_service_until)
        if transfer.involves(feeder_id) and channels and start < stop:
            gave = transfer.from_feeder == feeder_id
            evidence = f"transfers.csv: {'gave' if gave else 'took'} load"
            other = transfer.to_feeder if gave else transfer.from_feeder
            events.append(
                Event(Reason.TRANSFER, start, stop, channels, evidence=evidence, other_feeder=other)
            )
    return events
