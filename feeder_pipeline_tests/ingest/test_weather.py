from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.sun import Place, sun_on

GRID = Grid(datetime(2024, 6, 1, 10, tzinfo=UTC), timedelta(minutes=30), 8)


def load(folder, **tables):
    (folder / "relays").mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return load_study(folder)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("timestamp,irradiance_w_m2,wind_speed_m_s", ",400,5", ",600,10"),
        ("Date time,GHI (kW/m²),Wind speed (km/h)", ",0.4,18", ",0.6,36"),
        ("Zeitstempel;Globalstrahlung;Windgeschwindigkeit", ";400,0 W/m²;5 m/s", ";600,0 W/m²;36 km/h"),
    ],
)
def test_hourly_weather_is_laid_on_a_finer_grid(tmp_path, header, first, second):
    study = load(tmp_path, weather=f"{header}\n2024-06-01 10:00{first}\n2024-06-01 11:00{second}\n")
    weather = study.weather_on(GRID, "F1")
    assert weather.irradiance_w_m2[:3] == pytest.approx([400, 500, 600])
    assert weather.wind_speed_m_s[:3] == pytest.approx([5, 7.5, 10])
    assert np.isnan(weather.irradiance_w_m2[-1])
    assert (weather.temperature_c, weather.sun, study.remarks) == (None, None, ())


def test_an_offset_in_the_heading(tmp_path):
    study = load(tmp_path, weather="Time (UTC-3),temp\n2024-06-01 07:00,8\n2024-06-01 08:00,10\n")
    assert study.weather_on(GRID, "F1").temperature_c[:3] == pytest.approx([8, 9, 10])


def test_each_column_falls_back_on_the_rows_for_everywhere(tmp_path):
    study = load(
        tmp_path,
        feeders="feeder_id,substation\nF1,North\n",
        weather="timestamp,substation,temperature_c,wind\n2024-06-01 10:00,North,20,\n"
        "2024-06-01 10:00,,10,3\n2024-06-01 11:00,,10,3\n2024-06-01 11:00,Nort,10,3\n",
    )
    weather = study.weather_on(GRID, "F1")
    assert (weather.temperature_c[0], weather.wind_speed_m_s[0]) == (20, 3)
    assert any("'Nort'" in remark and "North" in remark for remark in study.remarks)


def test_temperature_csv_wins_where_both_files_have_one(tmp_path):
    study = load(
        tmp_path,
        temperature="timestamp,temperature_c\n2024-06-01 10:00,1\n2024-06-01 11:00,1\n",
        weather="timestamp,temperature_c\n2024-06-01 10:30,9\n2024-06-01 12:00,9\n",
    )
    assert study.temperature_on(GRID, None)[:5].tolist() == [1, 1, 1, 5, 9]


def test_daily_irradiance_is_not_taken_for_that_of_midnight(tmp_path):
    study = load(tmp_path, weather="timestamp,ghi\n2024-06-01 10:00,200\n2024-06-02 10:00,250\n")
    assert study.weather_on(GRID, "F1").irradiance_w_m2 is None
    assert "over 3 h apart" in study.remarks[0]


def test_roles_and_borrowed_places(tmp_path):
    study = load(tmp_path, feeders="feeder_id,role,lat,lon\nF1,Generator,50,-4\nF2,carga,,\nF3,,,\n")
    assert [feeder.role for feeder in study.feeders.values()] == ["generator", "load", None]
    assert study.place_of("F3") == (50, -4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"feeders": "feeder_id,role\nF1,both\n"}, "line 2: role cannot be 'both'. Write load or generator"),
        ({"weather": "timestamp,ghi\n2024-06-01 10:00,2000000\n"}, "line 2: .* Write it in W/m²"),
    ],
)
def test_mistakes_name_their_line_and_remedy(tmp_path, tables, message):
    with pytest.raises(StudyError, match=message):
        load(tmp_path, **tables)


@pytest.mark.parametrize("place", [Place(50.4, -4.1), Place(-33.9, 151.2)])
def test_the_sun_agrees_with_the_full_algorithm(place):
    from pvlib.solarposition import get_solarposition

    grid = Grid(GRID.start, timedelta(hours=7), 1300)
    exact = np.radians(get_solarposition(pd.DatetimeIndex(grid.times), *place))
    sun = sun_on(grid, place)
    assert sun.height == pytest.approx(np.sin(exact["elevation"]), abs=0.01)
    assert sun.east == pytest.approx(np.cos(exact["elevation"]) * np.sin(exact["azimuth"]), abs=0.01)
    assert not sun.clear_sky_w_m2[sun.height < 0].any()
