import tomllib

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.simulator import simulate_fleet, simulate_study
from feeder_pipeline.study.settings import Settings
from feeder_pipeline_tests.builders import REPOSITORY


def files_of(folder):
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(name for name in names if name.parts[0] != "output" and not name.name.startswith("."))


def read(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


def test_the_bundled_study_is_what_the_simulator_writes(tmp_path):
    bundled = REPOSITORY / "data"
    simulate_study(tmp_path, feeders=6, months=3, seed=0)
    assert files_of(bundled) == files_of(tmp_path)
    assert sum((bundled / name).stat().st_size for name in files_of(bundled)) < 5e6
    for name in files_of(bundled):
        if name.suffix in (".md", ".toml"):
            assert (bundled / name).read_text("utf-8") == (tmp_path / name).read_text("utf-8")
            continue
        kept, fresh = read(bundled / name), read(tmp_path / name)
        numbers = list(fresh.select_dtypes("float"))
        pd.testing.assert_frame_equal(kept.drop(columns=numbers), fresh.drop(columns=numbers))
        for column in numbers:
            # Another platform may round a value to the next step.
            step = 0.01 if column.startswith(("voltage", "power_factor")) else 0.1
            np.testing.assert_allclose(kept[column], fresh[column], atol=1.01 * step, err_msg=str(name))


def test_the_seed_alone_decides_the_bytes(tmp_path):
    def contents(name, seed):
        simulate_study(tmp_path / name, feeders=2, months=1, seed=seed)
        return [(tmp_path / name / file).read_bytes() for file in files_of(tmp_path / name)]

    assert contents("first", 3) == contents("again", 3) != contents("other", 4)


def test_the_smallest_study_holds_the_readings_of_the_fleet(tmp_path):
    done = []
    simulate_study(tmp_path, feeders=1, months=1, progress=done.append)
    (feeder,) = simulate_fleet(feeders=1, months=1)
    table = pd.concat([read(path) for path in sorted((tmp_path / "relays").iterdir())])
    values = table[list(feeder.readings.channels)].to_numpy().T

    assert done == [1]
    stamps = pd.DatetimeIndex(pd.to_datetime(table["timestamp"], utc=True)).as_unit("us")
    np.testing.assert_array_equal(stamps.asi8, feeder.readings.micros)
    np.testing.assert_array_equal(np.where(values == -9999, np.nan, values), feeder.readings.values)
    assert (values == -9999).sum() == np.bitwise_count(feeder.readings.bad_status).sum() > 0
    settings = Settings(**tomllib.loads((tmp_path / "study.toml").read_text("utf-8")))
    assert settings.first_instant == feeder.truth.grid.start


def test_the_log_lists_each_logged_transfer_once():
    damage = read(REPOSITORY / "data" / "truth" / "damage.csv").query("logged and detail == 'gave'")
    log = read(REPOSITORY / "data" / "transfers.csv")
    assert len(log) > 0
    assert (
        log.to_numpy().tolist() == damage[["feeder_id", "other_feeder", "start", "end"]].to_numpy().tolist()
    )


@pytest.mark.parametrize("target", [".", "notes.txt", "notes.txt/study"])
def test_existing_files_are_left_alone(tmp_path, target):
    (tmp_path / "notes.txt").write_text("mine", "utf-8")
    with pytest.raises(StudyError, match=r"not an empty folder|cannot write"):
        simulate_study(tmp_path / target, feeders=1, months=1)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("wrong", [{"feeders": 0}, {"months": 0}, {"months": 10**6}, {"seed": -1}])
def test_an_impossible_request_writes_nothing(tmp_path, wrong):
    with pytest.raises(StudyError, match="Cannot simulate"):
        simulate_study(tmp_path / "study", **{"feeders": 1, "months": 1} | wrong)
    assert not (tmp_path / "study").exists()
