"""The settings of the detectors."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import Duration
from feeder_pipeline.study.rule_settings import RuleSettings
from feeder_pipeline.study.section import Section

PAPER_CHAIN = ("logged_transfers", "physical_limits", "moving_median")
OFF_BY_DEFAULT = ("moving_median", "rules")
# Switching a detector off also switches off those that find more of its kind, unless they are set themselves.
FOLLOWS = {
    "doubled_days": "ratio_changes",
    "wild_values": "spikes",
    "periodic_errors": "spikes",
    **dict.fromkeys(("shared_faults", "long_transfers", "outages", "extremes"), "unlogged_transfers"),
}


class DetectorSettings(Section):
    enabled: bool | None = None
    """Whether it runs. By default, as `preset` says."""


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


class RatioChangeSettings(DetectorSettings):
    min_factor: float = Field(default=3.0, ge=2)
    """The least factor, up or down, that is put down to a ratio or a unit."""
    repair: bool = True
    """Whether readings with a wrong factor are rescaled, here and by the other detectors. If not, they are replaced."""


class DropoutSettings(DetectorSettings):
    below: float = Field(default=0.05, gt=0, lt=0.5)
    """The share of the usual level under which a reading counts as nothing."""


class FrozenSettings(DetectorSettings):
    longer_than: Duration = timedelta(minutes=30)
    """How long all channels must stand still at least."""
    one_channel_longer_than: Duration = timedelta(hours=24)
    """How long one channel must stand still while others move."""


class CopiedDaySettings(DetectorSettings):
    longer_than: Duration = timedelta(hours=18)
    """How long the readings must equal earlier ones."""


class StraightLineSettings(DetectorSettings):
    longer_than: Duration = timedelta(hours=1)
    """How long the readings must lie on one line."""


class WildValueSettings(DetectorSettings):
    min_factor: float = Field(default=10.0, ge=2)
    """How many times the usual daily peak a reading must exceed."""


class SpikeSettings(DetectorSettings):
    deviations: float = Field(default=2.8, gt=0)
    """How many times the usual scatter at that time of day and year a spike must exceed."""
    min_load_share: float = Field(default=0.12, ge=0)
    """The smallest spike of current or power, as a share of the load at the time."""
    min_voltage_share: float = Field(default=0.025, ge=0)
    """The same for voltage."""
    min_power_factor: float = Field(default=0.1, ge=0)
    """The smallest spike of power factor."""


class TransferSettings(DetectorSettings):
    min_share: float = Field(default=0.15, gt=0)
    """The smallest transfer, as a share of the feeder's load; half that if the other feeder is found."""
    min_evidence: float = Field(default=30.0, gt=0)
    """The log-likelihood ratio that the two edges need together. Higher finds fewer."""
    longest: Duration = timedelta(days=183)
    """Anything longer is reported as level shifts instead of being replaced."""


class LongTransferSettings(DetectorSettings):
    min_share: float = Field(default=0.2, gt=0)
    """The smallest transfer of weeks or months, as a share of the feeder's load."""


class OutageSettings(DetectorSettings):
    min_share: float = Field(default=0.3, gt=0, lt=1)
    """The least share of the load that must go."""


class ExtremeSettings(DetectorSettings):
    min_share: float = Field(default=0.08, gt=0)
    """How far a peak or minimum must pass the days around it to be tested, as a share of the usual peak."""


class LevelShiftSettings(DetectorSettings):
    min_share: float = Field(default=0.05, gt=0)
    """The smallest shift that is reported, as a share of the load."""
    min_evidence: float = Field(default=11.0, gt=0)
    """The log-likelihood ratio that a shift needs. Higher finds fewer."""


class QuestionSettings(Section):
    min_effect: float = Field(default=0.05, ge=0)
    """How far another answer must move a peak or minimum, as a share of the peak, for a doubt to be asked."""
    min_shift_effect: float = Field(default=0.10, ge=0)
    """The same for a shift of level. A smaller one is taken for load that came or went."""


class ServiceLifeSettings(DetectorSettings):
    longer_than: Duration = timedelta(days=14)
    """How long a feeder must be without load, at an end of the study, to count as out of service."""


class DetectSettings(Section):
    preset: Literal["default", "paper"] = "default"
    """Which detectors run: "paper" is the three of Bacalhau and Fardin, and no others."""
    copied_days: CopiedDaySettings = CopiedDaySettings()
    frozen: FrozenSettings = FrozenSettings()
    straight_lines: StraightLineSettings = StraightLineSettings()
    ratio_changes: RatioChangeSettings = RatioChangeSettings()
    doubled_days: DetectorSettings = DetectorSettings()
    lost_sign: DetectorSettings = DetectorSettings()
    wiring: DetectorSettings = DetectorSettings()
    logged_transfers: DetectorSettings = DetectorSettings()
    dropouts: DropoutSettings = DropoutSettings()
    physical_limits: DetectorSettings = DetectorSettings()
    wild_values: WildValueSettings = WildValueSettings()
    periodic_errors: DetectorSettings = DetectorSettings()
    moving_median: MovingMedianSettings = MovingMedianSettings()
    spikes: SpikeSettings = SpikeSettings()
    shared_faults: DetectorSettings = DetectorSettings()
    long_transfers: LongTransferSettings = LongTransferSettings()
    unlogged_transfers: TransferSettings = TransferSettings()
    outages: OutageSettings = OutageSettings()
    extremes: ExtremeSettings = ExtremeSettings()
    level_shifts: LevelShiftSettings = LevelShiftSettings()
    rules: RuleSettings = RuleSettings()
    overloads: DetectorSettings = DetectorSettings()
    service_life: ServiceLifeSettings = ServiceLifeSettings()
    questions: QuestionSettings = QuestionSettings()

    def runs(self, detector: str) -> bool:
        if (enabled := getattr(self, detector).enabled) is not None:
            return bool(enabled)
        if detector in FOLLOWS and not self.runs(FOLLOWS[detector]):
            return False
        return detector in PAPER_CHAIN if self.preset == "paper" else detector not in OFF_BY_DEFAULT
