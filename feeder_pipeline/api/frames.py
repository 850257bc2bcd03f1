"""Rows as users get them."""

import pandas as pd
import pyarrow as pa


def to_frame(rows: pa.Table, timezone: str) -> pd.DataFrame:
    """With times in the study's zone."""
    local = pa.timestamp("us", timezone)
    schema = pa.schema([f.with_type(local) if pa.types.is_timestamp(f.type) else f for f in rows.schema])
    return rows.cast(schema).to_pandas()
