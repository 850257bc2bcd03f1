"""The settings of the detectors."""

from datetime import timedelta

from pydantic import Field

from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import Duration
from feeder_pipeline.study.rule_settings import RuleSettings
from feeder_pipeline.study.section import Section


class DetectorSettings(Section):
    enabled: bool = True
    """Whether this detector runs."""


class MedianTest(Section):
    window: Duration = timedelta(minutes=25)
    """The width of the moving window; never fewer than five readings."""
    deviations: float = Field(default=4.0, gt=0)
    """How many scaled MADs a reading may lie from the moving median."""


class MovingMedianSettings(DetectorSettings):
    voltage: MedianTest = MedianTest(deviations=6.0)
    current: MedianTest = MedianTest()
    power_factor: MedianTest = MedianTest(deviations=6.0)
    power: MedianTest = MedianTest()
    floor: bool = True
    """Keep the MAD above the series' own noise. Without it, as published, ramps lose good readings."""

    def test_for(self, quantity: Quantity) -> MedianTest:
        return getattr(self, quantity.value, self.power)


class DetectSettings(Section):
    logged_transfers: DetectorSettings = DetectorSettings()
    physical_limits: DetectorSettings = DetectorSettings()
    moving_median: MovingMedianSettings = MovingMedianSettings()
    rules: RuleSettings = RuleSettings()
