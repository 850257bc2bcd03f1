"""Where the study is."""

import os
from pathlib import Path

import dagster as dg

from feeder_pipeline.pipeline.workspace import Workspace

STUDY_VARIABLE, OUTPUT_VARIABLE = "FEEDER_PIPELINE_STUDY", "FEEDER_PIPELINE_OUTPUT"


class StudyLocation(dg.ConfigurableResource):
    """The study folder, and the folder for its results."""

    folder: str
    output: str

    @classmethod
    def of(cls, folder: Path, output: Path | None = None) -> "StudyLocation":
        return cls(folder=str(folder.absolute()), output=str((output or folder / "output").absolute()))

    @classmethod
    def from_environment(cls) -> "StudyLocation":
        output = os.environ.get(OUTPUT_VARIABLE)
        return cls.of(Path(os.environ.get(STUDY_VARIABLE, "data")), Path(output) if output else None)

    def open(self) -> Workspace:
        return Workspace(Path(self.folder), Path(self.output))
