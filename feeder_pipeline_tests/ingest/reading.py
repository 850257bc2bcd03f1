"""Writes a relay file and reads it back."""

from types import SimpleNamespace

from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.study.settings import Settings

HEADER = "feeder_id,timestamp,current_a_amps\n"


def read(folder, content, **settings):
    (folder / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (file,), _ = find_files(folder)
    batches = list(read_file(file, Settings(**settings)))
    rows = sorted(
        (row for batch in batches for row in batch.readings.to_pylist()), key=lambda row: row["line"]
    )
    lines = {(batch.part, line) for batch in batches for line in batch.readings["line"].to_pylist()}
    assert len(lines) == sum(batch.rows_read for batch in batches)
    return SimpleNamespace(
        rows=rows,
        feeders=[row["feeder_id"] for row in rows],
        times=[f"{row['timestamp']:%Y-%m-%d %H:%M}" for row in rows],
        amps=[row.get("current_a_amps") for row in rows],
        set_aside=[(row["line"], row["cause"]) for batch in batches for row in batch.set_aside.to_pylist()],
        remarks=" ".join(remark for batch in batches for remark in batch.remarks),
    )


def stamped(*stamps):
    return HEADER + "".join(f'F,"{stamp}",1\n' for stamp in stamps)
