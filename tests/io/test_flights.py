"""From a flight log and readings to a campaign."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna

import xnfft
from xnfft._io.frontends.flight import flight_campaign

SITE = (48.1, 11.5, 520.0)
# WGS 84's radii of curvature there, along the meridian and across it.
_W = 1 - 6.69437999014e-3 * np.sin(np.radians(SITE[0])) ** 2
RADII = 6378137 * (1 - 6.69437999014e-3) / _W**1.5 + SITE[2], 6378137 / _W**0.5 + SITE[2]


def logged(time, east, north, up, **angles):
    return {
        "time [s]": time,
        "lat": SITE[0] + np.degrees(north / RADII[0]),
        "lon": SITE[1] + np.degrees(east / RADII[1] / np.cos(np.radians(SITE[0]))),
        "alt": SITE[2] + up,
        **{f"{name} [deg]": values for name, values in ({"yaw": 0, "pitch": 0, "roll": 0} | angles).items()},
    }


def northwards(**angles):
    return logged(np.arange(11.0), 3.0, np.arange(11.0), 10.0, **angles)


def flown(log=None, readings=None, **arguments):
    readings = {"time [s]": [2.5, 4.0], "power [dBm]": [-40, -41]} if readings is None else readings
    arguments = {"antenna": SITE, "polarization": "forward", "frequency": FREQUENCY} | arguments
    return flight_campaign(northwards() if log is None else log, readings, **arguments)


def vector(ds, prefix=""):
    return [ds[prefix + axis].values.flat[0] for axis in "xyz"]


@pytest.mark.parametrize(
    ("angles", "nose", "right_wing"),
    [
        ({}, [0, 1, 0], [1, 0, 0]),
        ({"yaw": 90}, [1, 0, 0], [0, -1, 0]),
        ({"pitch": 30}, [0, 0.75**0.5, 0.5], [1, 0, 0]),
        ({"yaw": 90, "roll": 30}, [1, 0, 0], [0, -(0.75**0.5), -0.5]),
        ({"yaw": 90, "pitch": 30, "roll": 90}, [0.75**0.5, 0, 0.5], [0.5, 0, -(0.75**0.5)]),
    ],
)
def test_the_attitude_turns_the_probe(angles, nose, right_wing):
    ds = flown(northwards(**angles), boresight="right", probe_offset=["0 m", "50 cm", "0 m"])
    np.testing.assert_allclose([vector(ds, "p"), vector(ds, "n")], [nose, right_wing], atol=1e-5)
    np.testing.assert_allclose(vector(ds), np.array([3, 2.5, 10]) + 0.5 * np.array(right_wing), atol=1e-4)


def test_a_gimbal_a_turned_frame_and_a_yaw_through_north():
    log = northwards(yaw=np.where(np.arange(11) < 3, 350, 10), pitch=20)
    ds = flown(log, stabilized=True, x_bearing=0)
    np.testing.assert_allclose([vector(ds), vector(ds, "p")], [[2.5, -3, 10], [1, 0, 0]], atol=1e-4)


def test_a_quaternion_in_a_log_of_its_own():
    place = {name: values for name, values in northwards().items() if "deg" not in name}
    attitude = {"timestamp": np.arange(0, 1e7, 1e5), "q[0]": 0.5**0.5, "q[1]": 0, "q[2]": 0, "q[3]": 0.5**0.5}
    np.testing.assert_allclose(vector(flown([place, attitude | {"quat_reset_counter": 0}]), "p"), [1, 0, 0], atol=1e-5)


def test_ardupilot_names_in_a_spreadsheet_s_file(tmp_path):
    names = {"time [s]": "TimeUS", "lat": "Lat", "lon": "Lng", "alt": "Alt"}
    names |= {f"{name} [deg]": name.title() for name in ("yaw", "pitch", "roll")}
    log = pd.DataFrame(northwards(yaw=90)).rename(columns=names).eval("TimeUS = TimeUS * 1e6")
    log.to_csv(tmp_path / "log.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    ds = flown(tmp_path / "log.csv")
    np.testing.assert_allclose([vector(ds), vector(ds, "p")], [[3, 2.5, 10], [1, 0, 0]], atol=1e-4)


def test_clocks(tmp_path):
    (tmp_path / "rx.csv").write_text(
        "# receiver\nUTC;Level (dBm)\n2024-05-17T14:30:02.5;-40\n2024-05-17T14:30:04Z;-41\n"
    )
    dated = flown(readings=tmp_path / "rx.csv", clock_offset="2024-05-17T16:30:00+02:00")
    late = flown(readings={"time [ms]": [20500, 22000], "power [dBm]": [-40, -41]}, clock_offset="18 s")
    np.testing.assert_allclose([dated.y, late.y], [[2.5, 4]] * 2, atol=1e-4)
    assert dated.time.values[0] == np.datetime64("2024-05-17T14:30:02.5")


def test_readings_that_the_log_does_not_cover_are_counted():
    log = pd.DataFrame(northwards()).drop([3, 4, 5, 6, 7, 8])
    with pytest.warns(xnfft.XnfftWarning, match="2 of 3 readings were left out: 1 lie outside .* 1 in its gaps"):
        ds = flown(log, {"time [s]": [1.5, 5, 12], "power [dBm]": [-40, -41, -42]})
    assert ds.magnitude.values.ravel().tolist() == [-40]


def test_rows_by_channel():
    rows = {"time [s]": [2, 2, 3], "channel": ["port", "bow", "bow"], "level [dB]": [1, 2, 3], "phase [deg]": 0}
    ds = flown(readings=rows, probe_offset=[[0, -1, 0], [1, 0, 0]], coherent_dims="channel").sel(channel="bow")
    np.testing.assert_allclose([ds.magnitude.values.ravel(), ds.x, ds.y], [[2, 3], [3, 3], [3, 4]], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"antenna": (11.5, 48.1, 520)}, "km from the antenna"),
        ({"clock_offset": "100 s"}, "from 0.0 to 10.0 s.*from -97.5 to -96.0 s"),
        ({"readings": {"time": [1, 2], "power [dBm]": [0, 0]}}, "'time' has no unit"),
        ({"readings": {"time [s]": [1, 2], "power [dBm]": [0, "low"]}}, "data row 2: 'low'"),
        ({"readings": {"time [s]": [1, 1], "power [dBm]": [0, 0]}}, "row 2 repeats"),
        ({"readings": {"time [s]": [1, 2], "power [dBm]": 0, "phase [deg]": 0}}, "coherent_dims"),
        ({"log": northwards() | {"time [s]": np.arange(11) % 8}}, "backwards at data row 9"),
        ({"log": {k: v for k, v in northwards().items() if "deg" not in k}}, "no attitude"),
        ({"log": "nowhere.csv"}, "nowhere.csv cannot be read"),
        ({"polarization": ["forward", "right"]}, "2 along polarization"),
        ({"polarization": "north"}, "Choose from: forward"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(xnfft.InputError, match=message):
        flown(**arguments)


def test_a_circling_flight_gives_the_antenna():
    def path(time):
        bearing, polar = 2 * np.pi * time / 8, np.pi * (0.03 + 0.94 * time / 80)
        points = 3 * np.stack([np.sin(polar) * np.sin(bearing), np.sin(polar) * np.cos(bearing), np.cos(polar)], axis=1)
        return points, bearing

    antenna, fixes, stamps = (
        Antenna(size=(0.3, 0.2, 0.2), center=(0, 0, 0)),
        np.arange(0, 80, 0.2),
        np.arange(0.1, 79, 0.5),
    )
    points, yaw = path(stamps)
    nose, down = np.stack([np.sin(yaw), np.cos(yaw), 0 * yaw], axis=1), np.array([0, 0, -1])
    field = antenna.near(points + 0.3 * down + 0.1 * nose)[0]
    signal = np.stack([np.sum(field * axis, axis=1) for axis in (nose, np.cross(down, nose), down)], axis=1)
    ds = flight_campaign(
        logged(fixes, *path(fixes)[0].T, yaw=np.degrees(path(fixes)[1]) % 360),
        xr.Dataset({"signal": (("time", "polarization"), signal, {"units": "V/m"})}, {"time": stamps + 100}),
        antenna=SITE,
        polarization=["forward", "right", "down"],
        probe_offset=[0.1, 0, 0.3],
        clock_offset=100,
        frequency=FREQUENCY,
        coherent_dims="time polarization",
        aut_size=[0.4, 0.3, 0.3],
        units={"time": "s"},
    )
    np.testing.assert_allclose(np.column_stack([ds.x, ds.y, ds.z]), points + 0.3 * down + 0.1 * nose, atol=3e-4)
    assert antenna.deviation(ds.nfft.retrieve(), fit_scale=False) < -45


def test_a_real_px4_log(shared):
    path = shared / "formats/others/px4_global_position.csv"
    rows = pd.read_csv(path)
    readings = {"time [s]": rows.timestamp / 1e6 - 100, "magnitude [dBm]": -40.0}
    site = (rows.lat[0], rows.lon[0], rows.alt[0] - 5)
    with pytest.warns(xnfft.XnfftWarning) as caught:
        ds = flown(path, readings, antenna=site, clock_offset=-100)
    assert ["no pitch and roll" in str(caught[0].message), "error of 0.92 m" in str(caught[-1].message)] == [True] * 2
    assert ds.sizes["position"] == len(rows)
    np.testing.assert_allclose(np.arctan2(ds.px, ds.py), rows.yaw, atol=1e-5)
    np.testing.assert_allclose(ds.z, rows.alt - site[2], atol=1e-4)
    # The autopilot's own velocity is a second witness of the direction and the scale.
    assert ds.y[-1] == pytest.approx(np.trapezoid(rows.vel_n, rows.timestamp / 1e6), abs=0.15)
    with pytest.warns(xnfft.XnfftWarning) as caught:
        flown(path, readings, antenna=site, clock_offset=-100, columns={"alt_ellipsoid": "height"})
    assert any("below the antenna" in str(warning.message) for warning in caught)
