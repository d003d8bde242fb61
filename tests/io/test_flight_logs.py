"""One flight gives one track, however its log was written, saved or spoilt."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import xnfft

pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
SITE, READ_AT = (48.1, 11.5, 520), np.arange(0.5, 7)
START = pd.Timestamp("2024-05-17T14:30:00")
NAMES = ["time [s]", "lat", "lon", "alt", "yaw [deg]", "pitch [deg]", "roll [deg]"]


def straight(times=tuple(range(8))):
    t = np.array(times, dtype=float)
    return pd.DataFrame(dict(zip(NAMES, (t, 48.1 + 1e-5 * t, 11.5 + 2e-5 * t, 540.0, 30.0, 0.0, 0.0), strict=True)))


def csv(frame, **how):
    return frame.to_csv(index=False, float_format="%.8f", **how)


def whole(frame):
    return frame.assign(lat=(frame.lat * 1e7).round().astype(int), lon=(frame.lon * 1e7).round().astype(int))


def dated(form):
    stamps = [(START + pd.Timedelta(seconds=t)).strftime(form) for t in range(8)]
    return straight().drop(columns="time [s]").assign(time=stamps)


def flown(log, readings=None, **arguments):
    readings = {"time [s]": READ_AT, "power [dBm]": -40} if readings is None else readings
    return xnfft.flight_campaign(
        [log], readings, **{"antenna": SITE, "polarization": "forward", "frequency": 1e8} | arguments
    )


def assert_the_track(ds, times=READ_AT):
    truth = np.column_stack([1.4897 * times, 1.1120 * times, 20 + 0 * times])
    np.testing.assert_allclose(np.column_stack([ds.x, ds.y, ds.z]), truth, atol=3e-3)
    np.testing.assert_allclose(np.degrees(np.arctan2(ds.px, ds.py)), 30, atol=1e-3)


CLEAN = csv(straight())
BARE = CLEAN.partition("\n")[2]
SAVED = {
    "title": ("Flight 3 over the mast,,,,,,\n" + CLEAN, {}),
    "upper case": (CLEAN.replace("alt", "alt [m]").upper(), {}),
    "units that trail": ("time_s,lat_deg,lon_deg,alt_m,yaw_deg,pitch/deg,roll (°)\n" + BARE, {}),
    "a row of units": ("time,lat,lon,alt,yaw,pitch,roll\ns,deg,deg,m,deg,deg,deg\n" + BARE, {}),
    "units in cells": (CLEAN.replace("540.00000000", "540 m"), {}),
    "feet": (csv(straight().assign(alt=540 / 0.3048)).replace("alt", "Altitude(feet)"), {}),
    "decimal commas": (csv(straight(), sep=";", decimal=","), {}),
    "aligned": (straight().to_string(index=False, float_format="%.8f"), {}),
    "comments and a second header": (f"# drone 2\n{csv(straight()[:4])}\n\n{csv(straight()[4:])}", {}),
    "newest first": (csv(straight()[::-1]), {}),
    "no header": (BARE, {"columns": NAMES}),
    "own names": (CLEAN.replace("alt", "Höhe"), {"columns": {"HÖHE": "height [m]"}}),
    "whole numbers": (csv(whole(straight()).assign(alt=54000)), {}),
    "whole numbers in groups": (csv(whole(straight()), sep="\t").replace("481000", "481 000 "), {}),
    "E7 in the names": (csv(whole(straight())).replace("lat,lon", "latitudeE7,lon_int"), {}),
    "NMEA": (csv(straight().eval("lat = 4800 + (lat - 48) * 60").eval("lon = 1100 + (lon - 11) * 60")), {}),
    "ISO dates": (csv(dated("%Y-%m-%d %H:%M:%S")), {"clock_offset": START}),
    "dates with points": (csv(dated("%d.%m.%Y %H:%M:%S,%f"), sep=";"), {"clock_offset": START}),
    "American dates": (csv(dated("%m/%d/%Y %I:%M:%S %p")), {"clock_offset": START}),
    "a date apart": (csv(dated("%H:%M:%S").assign(date="2024-05-17")), {"clock_offset": START}),
    "times of day": (csv(dated("%H:%M:%S.%f")), {"clock_offset": "-14.5 h"}),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(way, tmp_path):
    text, arguments = SAVED[way]
    (tmp_path / "log").write_text(text, encoding="utf-16", newline="\r\n")
    assert_the_track(flown(tmp_path / "log", **arguments))


def test_workbooks_and_binary_files(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        straight().to_excel(book, sheet_name="GPS", startrow=2)
        stamps = START + pd.to_timedelta(READ_AT, "s")
        pd.DataFrame({"Time": stamps, "Level (dBm)": -40}).to_excel(book, sheet_name="RX", index=False)
    sheets = {"log": "GPS", "readings": "RX"}
    assert_the_track(flown(tmp_path / "both.xlsx", tmp_path / "both.xlsx", sheet=sheets, clock_offset=START))
    log = straight().rename(columns=lambda name: name.replace(" [", "_").rstrip("]"))
    savemat(tmp_path / "log.mat", {"flight": {name: column.values for name, column in log.items()}})
    xr.Dataset.from_dataframe(log).to_netcdf(tmp_path / "log.nc")
    for name in ("log.mat", "log.nc"):
        assert_the_track(flown(tmp_path / name))


def test_ardupilot_s_two_clocks():
    log = straight().set_axis(["TimeUS", "Lat", "Lng", "Alt", "Yaw", "Pitch", "Roll"], axis=1)
    log = log.assign(timestamp=START.timestamp() + log.TimeUS, TimeUS=1e6 * log.TimeUS)
    assert_the_track(flown(log))
    assert_the_track(flown(log, {"time": START + pd.to_timedelta(READ_AT, "s"), "power [dBm]": -40}))
    with pytest.warns(xnfft.XnfftWarning, match="'time .s.' and 'TimeUS' both cover"):
        flown(log.assign(**{"time [s]": np.arange(8) + 0.25}))
    with pytest.raises(xnfft.InputError, match="several receivers"):
        flown(log.assign(I=np.arange(8) % 2))


def test_whole_numbers_of_px4_and_mavlink():
    place = whole(straight())[["lat", "lon"]].assign(alt=540000)
    px4 = place.assign(timestamp=np.arange(8) * 10**6, eph=0.02, heading=np.radians(30), fix_type=6)
    assert_the_track(flown(px4, stabilized=True))
    assert_the_track(flown(place.assign(time_boot_ms=np.arange(8) * 1000, hdg=3000), stabilized=True))
    with pytest.raises(xnfft.InputError, match="m, cm or mm"):
        flown(whole(straight()).assign(alt=20000), antenna=(48.1, 11.5, 0))
    with pytest.raises(xnfft.InputError, match="unit of 'alt'"):
        flown(straight().assign(alt=540000))


@pytest.mark.parametrize("rows", [[3], [3, 4], [2, 5], [0], [7]])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"lat": 0, "lon": 0}, "no fix"),
        (dict.fromkeys(NAMES, 0), "no fix"),
        ({"fix_type": 2, "alt": 541}, "no fix"),
        ({"NSats": 0, "alt": 541}, "no fix"),
        ({"lat": 214.7483647}, "no fix"),
        ({"lon": 0}, "jump"),
        ({"alt": 0}, "no fix"),
        ({"alt": 548}, "jump"),
        ({"lat": 48.1003}, "jump"),
    ],
)
def test_faulty_rows_are_left_out(rows, fault, cause):
    log = straight().assign(fix_type=6, NSats=14)
    log.loc[rows, list(fault)] = list(fault.values())
    times = READ_AT[1:-1]
    with pytest.warns(xnfft.XnfftWarning, match=f"{cause}.* data row {rows[0] + 1}"):
        assert_the_track(flown(log, {"time [s]": times, "power [dBm]": -40}), times)


@pytest.mark.parametrize("unit", ["degE7", "1e-7 deg", "deg*1e7", "deg x 10^7", "10^-7 °", "deg * 1E-7"])
def test_steps_that_a_header_states(unit):
    log = whole(straight()).assign(alt=5400, **{"yaw [deg]": 3000, "time [s]": 10 * np.arange(8)})
    names = ["time [100 ms]", f"lat [{unit}]", f"lon ({unit})", "alt [0.1 m]", "yaw [deg*100]", *NAMES[5:]]
    assert_the_track(flown(log.set_axis(names, axis=1)))


def test_ardupilot_s_older_clock():
    log = straight().set_axis(["TimeMS", "Lat", "Lng", "Alt", "Yaw", "Pitch", "Roll"], axis=1)
    assert_the_track(flown(log.assign(TimeMS=1000 * log.TimeMS)))
    with pytest.raises(xnfft.InputError, match="'Yaw' has no unit"):
        flown(log.rename(columns={"TimeMS": "time_ms"}).assign(time_ms=1000 * log.TimeMS))


def test_most_rows_have_no_height():
    log, times = straight(), READ_AT[5:]
    log.loc[:4, "alt"] = 0
    with pytest.warns(xnfft.XnfftWarning, match="no fix"):
        assert_the_track(flown(log, {"time [s]": times, "power [dBm]": -40}), times)
    assert flown(straight().assign(alt=np.arange(8.0)), antenna=(48.1, 11.5, 0)).z[0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("row", [2, 3, 5])
@pytest.mark.parametrize("metres", [0.3, 3])
def test_a_small_jump_in_a_slow_log(row, metres):
    log = straight()
    log.loc[row, "alt"] += metres
    with pytest.warns(xnfft.XnfftWarning, match=f"jump off the track.* data row {row + 1}\\.$"):
        assert_the_track(flown(log))


@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_the_corners_of_a_raster_are_no_jumps(length):
    times = np.arange(40)
    north = abs(times % (2 * length) - length)
    log = straight(times).assign(lat=48.1 + north / 111.2e3)
    np.testing.assert_allclose(flown(log, {"time [s]": times, "power [dBm]": -40}).y, north, atol=0.01)


def test_jumps_that_outnumber_the_sound_steps():
    log = straight()
    log.loc[[1, 3, 5], "lat"] = 48.101
    with pytest.warns(xnfft.XnfftWarning, match="zigzags by up to 1.. m"):
        flown(log)


def test_an_attitude_that_drops_out():
    log = straight(np.arange(71) / 10)
    log.loc[[15, 35], "yaw [deg]"] = 0, 210
    with pytest.warns(xnfft.XnfftWarning, match="attitudes that jump.* data row 16, data row 36"):
        assert_the_track(flown(log))
    log.loc[35, "yaw [deg]"] = -999
    with pytest.raises(xnfft.InputError, match=r"full turn \(data row 36\)"):
        flown(log)


def test_a_position_that_is_held_between_fixes():
    times = np.arange(0, 7.9, 0.05)
    log = straight(np.floor(times * 4 + 1e-9) / 4).assign(**{"time [s]": times})
    with pytest.warns(xnfft.XnfftWarning, match="repeat a position"):
        assert_the_track(flown(log))


def test_a_jump_that_lasts_is_not_smoothed_over():
    log = straight(np.arange(0, 7.1, 0.2))
    log.loc[20:, "alt"] += 2
    with pytest.warns(xnfft.XnfftWarning, match="jumps by 2 m at data row 21.* 4 readings lie before"):
        np.testing.assert_allclose(flown(log).z, [20] * 4 + [22] * 3, atol=1e-3)


@pytest.mark.parametrize(("rate", "scatter"), [(1, 0.0), (1, 0.5), (5, 0.02), (50, 0.01), (50, 0.0)])
def test_brisk_flying_is_no_jump(rate, scatter):
    rng, times = np.random.default_rng(rate), np.arange(0, 120, 1 / rate)
    # A raster with halts, and turns of half a g.
    north = 15 * np.clip(1.2 * np.sin(times / 2.2), -1, 1) if rate == 1 else 8 * np.sin(times / 2) ** 3
    north, east = (
        north + rng.normal(0, scatter, times.size),
        times // 7 * (rate == 1) + rng.normal(0, scatter, times.size),
    )
    log = straight(times).assign(lat=48.1 + north / 111.2e3, lon=11.5 + east / 74.5e3)
    np.testing.assert_allclose(flown(log, {"time [s]": times, "power [dBm]": -40}).y, north, atol=0.01)


def test_rows_in_bursts():
    pairs = straight(np.add.outer(np.arange(8), [0, 0.01]).ravel())
    assert_the_track(flown(pairs))
    noisy = flown(pairs.assign(alt=540 + np.tile([0, 0.01, 0.01, 0], 4)))
    assert abs(noisy.z - 20).max() < 0.02
    bursts = straight(np.add.outer(np.arange(8), np.arange(6) / 100).ravel())
    with pytest.raises(xnfft.InputError, match="max_gap="):
        flown(bursts)
    assert_the_track(flown(bursts, max_gap="1 s"))


def test_digits_that_were_lost():
    log = straight(np.arange(0, 7.1, 0.13))
    with pytest.warns(xnfft.XnfftWarning) as caught:
        flown(log.round({"lat": 5, "lon": 5}))
    assert "eight decimals" in str(caught[0].message)
    with pytest.warns(xnfft.XnfftWarning, match="too few digits"):
        flown(log.round({"time [s]": 0}))


@pytest.mark.parametrize("step", [1, 0.1, 0.02])
@pytest.mark.parametrize(
    ("digits", "cause"),
    [
        ({"lat": 2, "lon": 2}, "never change"),
        ({"lat": 4, "lon": 4}, "latitude moves in steps of 11.1 m"),
        ({"lat": 5, "lon": 5}, "latitude moves in steps of 1.11 m"),
        ({"lon": 4}, "longitude moves in steps of 7.41 m"),
        ({"alt": 0}, "height moves in steps of 1 m"),
    ],
)
def test_positions_that_a_spreadsheet_has_rounded(step, digits, cause):
    times = np.arange(0, 7.01, step)
    log = straight(1.23 * times).assign(**{"time [s]": times, "alt": 540 + 0.37 * times})
    readings = {"time [s]": times, "power [dBm]": -40}
    assert flown(log.round(7), readings).sizes["position"] == times.size
    with pytest.warns(xnfft.XnfftWarning) as caught:
        flown(log.round(digits), readings)
    assert cause in str(caught[0].message) and "too few digits" in str(caught[0].message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("48.10003000", "48.1OOO3"), r"line 5: '48.1OOO3' in the column 'lat'"),
        (CLEAN[:-30], "line 9.*cut short"),
        (csv(dated("05/06/2024 %H:%M:%S")), "day or the month first"),
        (csv(dated("%M:%S.0")), "line 2 has the time '30:00.0'"),
        (csv(straight().assign(fix=0)), "No row .* has a fix"),
    ],
)
def test_the_cause_is_named(text, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(xnfft.InputError, match=message):
        flown(tmp_path / "log.csv")
