"""The settings of the association rules of Kuang et al."""

from feeder_pipeline.study.section import Section


class RuleSettings(Section):
    enabled: bool | None = None
    """Whether this detector runs. By default it does not."""
