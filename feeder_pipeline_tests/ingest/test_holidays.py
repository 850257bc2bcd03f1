import pickle
from datetime import UTC, date, datetime

import holidays
import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.study_folder import load_settings
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.study.grid import DAY, Grid
from feeder_pipeline.study.holiday_rules import calendar_of
from feeder_pipeline.study.settings import Settings


def days_off(**settings):
    """In 2024, on a grid that has travelled as it does to a worker."""
    grid = Grid(datetime(2024, 1, 1, tzinfo=UTC), DAY, 366, holidays=Settings(**settings).holiday_rules)
    grid = pickle.loads(pickle.dumps(grid))
    return {f"{day:%m-%d}" for day, is_off in zip(grid.dates, grid.is_holiday, strict=True) if is_off}


@pytest.mark.parametrize(
    ("place", "day"),
    [
        ("AU-NSW", "10-07"),
        ("au-new south wales", "10-07"),
        ("Germany-Baden-Wurttemberg", "01-06"),
        ("DEU-Augsburg", "08-08"),
        ("United Kingdom-Scotland", "01-02"),
        ("BR-São Paulo Capital", "01-25"),
    ],
)
def test_a_region_in_any_spelling(place, day):
    assert day in days_off(holidays=place) - days_off(holidays=place.partition("-")[0])


@pytest.mark.parametrize("country", ["AT", "BR", "CH", "IT", "NZ"])
def test_every_name_that_the_library_knows(country):
    known = holidays.country_holidays(country)
    for name, code in ({code: code for code in known.subdivisions} | known.subdivisions_aliases).items():
        assert calendar_of(f"{country}-{name}").subdiv == code


def test_a_category_adds_carnival_to_the_public_holidays():
    public, more = days_off(holidays="BR"), days_off(holidays="BR", holiday_categories=["Optional"])
    assert public < more
    assert {"02-12", "02-13"} <= more - public


def test_own_days_need_no_country():
    own = [date(2024, 3, 5), "2023-04-01", "02-29", "12-31/01-02", "2024-06-30/2024-07-01"]
    assert days_off(extra_holidays=own) == {"03-05", "02-29", "12-31", "01-01", "01-02", "06-30", "07-01"}


def test_each_choice_has_its_own_fingerprint():
    choices = [{}, {"holiday_categories": ["optional"]}, {"extra_holidays": ["12-24"]}]
    prints = [digest(Settings(holidays="BR", **choice).holiday_rules) for choice in choices]
    assert len(set(prints)) == 3
    assert prints[0] == digest("BR")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('holidays = "DE-Bayren"', "Did you mean 'Bayern'"),
        ('holidays = "Brasil"', "Did you mean 'Brazil'"),
        ('holidays = "BR"\nholiday_categories = ["carnival"]', "choose from optional, public"),
        ('holiday_categories = ["bank"]', "say whose they are"),
        ('extra_holidays = ["24/12"]', r"extra_holidays\[1\].*for every year"),
        ('extra_holidays = ["2024-02-02/2024-02-01"]', "swap"),
    ],
)
def test_mistakes_name_their_remedy(tmp_path, text, remedy):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(StudyError, match=remedy):
        load_settings(tmp_path)
