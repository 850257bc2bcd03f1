"""Stored rows, arranged as the pages show them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from feeder_pipeline.methods.planning.figures import Row
from feeder_pipeline.reporting.findings import Findings, by_effect
from feeder_pipeline.study.topology import Feeder

MAX_EVENTS_OF_A_KIND = 100
HEAVY_LOADING_PERCENT = 80


@dataclass
class FeederView:
    feeder: Feeder
    channels: Sequence[str]
    months: list[str]
    """Those that `clean_series` has."""
    figures: list[Row]
    events: list[Row]
    set_aside_at: str | None = None
    has_page: bool = True

    def periods(self, kind: str, level: str = "feeder") -> list[Row]:
        return [row for row in self.figures if (row["period_kind"], row["level"]) == (kind, level)]

    @property
    def whole(self) -> Row | None:
        return next(iter(self.periods("study")), None)

    @property
    def questions(self) -> list[Row]:
        return sorted((event for event in self.events if event["needs_review"]), key=by_effect)

    def event_groups(self, *, repaired: bool) -> list[list[Row]]:
        """Those that need no decision, by kind, the rarest first."""
        groups = defaultdict(list)
        for event in self.events:
            if not event["needs_review"] and bool(event["repaired"]) == repaired:
                groups[event["kind"]].append(event)
        return sorted(groups.values(), key=lambda group: group[0]["alike"])


@dataclass(frozen=True)
class FleetLine:
    """The little of a feeder that the fleet page needs."""

    feeder: Feeder
    has_page: bool
    whole: Row | None
    grades: dict[str, tuple[str, float]]
    """By month, with the percentage that is estimated."""
    remark: str

    @property
    def loading(self) -> float:
        """The worse of the normal configuration and as operated."""
        row = self.whole or {}
        return max(row.get("loading_percent") or 0, row.get("operated_loading_percent") or 0)

    @property
    def gap_high(self) -> float:
        """How high the peak may be because of gaps alone. In rows of format 1, that is its whole band."""
        row = self.whole or {}
        return float(row.get("peak_high", 0) if row.get("gap_high") is None else row["gap_high"])

    @property
    def peak_doubt(self) -> float:
        """How far that reaches above the peak, as a share."""
        row = self.whole
        return (self.gap_high - row["peak"]) / abs(row["peak"]) if row and row["peak"] else 0


@dataclass
class Fleet:
    lines: list[FleetLine] = field(default_factory=list)
    substations: list[Row] = field(default_factory=list)
    findings: Findings = field(default_factory=lambda: Findings.of(()))

    def add(self, view: FeederView) -> None:
        grades = {row["period"]: (row["grade"], row["estimated_percent"]) for row in view.periods("month")}
        self.lines.append(FleetLine(view.feeder, view.has_page, view.whole, grades, remark_on(view)))
        self.substations += view.periods("study", "substation")

    def heavily_loaded(self) -> list[FleetLine]:
        heavy = [line for line in self.lines if line.loading > HEAVY_LOADING_PERCENT]
        return sorted(heavy, key=lambda line: -line.loading)

    def with_doubtful_peak(self) -> list[FleetLine]:
        doubtful = [line for line in self.lines if line.whole and line.whole["peak_may_lie_in_gap"]]
        return sorted(doubtful, key=lambda line: -line.peak_doubt)

    def line_of(self, feeder_id: str) -> FleetLine | None:
        return next((line for line in self.lines if line.feeder.feeder_id == feeder_id), None)


def remark_on(view: FeederView) -> str:
    """Why a feeder's figures are absent or may be old."""
    if not view.has_page:
        return "Its page could not be written"
    if view.set_aside_at not in (None, "report"):
        return f"Set aside at {view.set_aside_at}"
    if not view.months:
        return "Not computed yet"
    return "" if view.whole else "No load figures"


def benchmark_tables(rows: Sequence[Row]) -> dict[str, tuple[list[str], dict[str, dict[str, Row]]]]:
    """By quantity: the tests, and each method's row in each test. The best method comes first."""
    by_quantity: dict[str, dict[str, dict[str, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        by_length = row["experiment"] == "gap_length"
        test = f"{row['gap_hours']:.3g} h gaps" if by_length else f"{row['loss_percent']:g}% hidden"
        by_quantity[row["quantity"]][row["method"]][test] = row

    def mean_error(item: tuple[str, dict[str, Row]]) -> float:
        return sum(row["mean"] for row in item[1].values()) / len(item[1])

    return {
        quantity: (
            list(dict.fromkeys(test for tests in methods.values() for test in tests)),
            dict(sorted(methods.items(), key=mean_error)),
        )
        for quantity, methods in by_quantity.items()
    }
