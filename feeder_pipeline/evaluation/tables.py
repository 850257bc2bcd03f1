"""Tables whose columns and types are the same with or without rows."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

Columns = Mapping[str, type]


def make_table(rows: Iterable[Sequence[object]], columns: Columns) -> pd.DataFrame:
    """A table from rows that hold their values in the order of `columns`."""
    by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
    return pd.DataFrame(
        {
            name: pd.Series(values, dtype=kind)
            for (name, kind), values in zip(columns.items(), by_column, strict=True)
        }
    )
