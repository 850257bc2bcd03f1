from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import reading_signature
from feeder_pipeline.study.settings import Settings


def test_data_is_found_and_the_rest_is_listed(tmp_path):
    (tmp_path / "2024").mkdir()
    for name in ("b.csv", "2024/a.parquet", "~$b.xlsx", ".DS_Store", "manual.PDF", "README.txt"):
        (tmp_path / name).write_bytes(b"abc")
    files, skipped = find_files(tmp_path)
    assert [(file.name, file.size) for file in files] == [("2024/a.parquet", 3), ("b.csv", 3)]
    assert dict(skipped) == {
        ".DS_Store": "hidden",
        "README.txt": "not a data file",
        "manual.PDF": "not a data file",
        "~$b.xlsx": "lock file",
    }


def test_signature_follows_only_the_settings_of_the_file(tmp_path):
    (tmp_path / "a.csv").touch()
    (file,), _ = find_files(tmp_path)
    default = reading_signature(file, Settings())
    assert reading_signature(file, Settings(step="1h", files=[{"pattern": "b*", "decimal": ","}])) == default
    assert reading_signature(file, Settings(files=[{"pattern": "A*", "decimal": ","}])) != default
    assert reading_signature(file, Settings(timezone="Europe/Lisbon")) != default
