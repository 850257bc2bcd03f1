import random

import pyarrow as pa

from feeder_pipeline.store.database import Database
from feeder_pipeline.store.read_ahead import ReadAhead


def test_any_order_of_feeders_gives_each_its_own_rows(tmp_path):
    rng, database = random.Random(0), Database(tmp_path / "feeders.duckdb")
    owners = [rng.randrange(1, 40) for _ in range(200)]
    order = rng.sample(range(1, 45), 44)
    with database.session():
        database.insert("detected_events", pa.table({"feeder_no": owners, "rank": range(200)}))
        reader = ReadAhead(database, order)
        for number in [*order, *rng.choices(order, k=40)]:
            ranks = reader.rows("detected_events", ["rank"], number)["rank"].to_pylist()
            assert ranks == [rank for rank, owner in enumerate(owners) if owner == number]
