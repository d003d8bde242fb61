"""Small files that each stand for a kind of misreading, with their right values, and others of the same kinds."""

import re
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from physics import ETA
from scipy.io import savemat

import xnfft
from xnfft._datasets.campaign import read_campaign

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
F = {"frequency": "10 GHz", "distance": "50 mm"}
X = F | {"polarization": "x"}
GRID = {"y": "-15mm:15mm:15mm", "x": ["-15 mm", 0, "15 mm"]}
pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")


def given(name, **options):
    return xnfft.open_dataset(INPUTS / name, **options)


@pytest.fixture
def opened(tmp_path):
    def read(text, **options):
        (tmp_path / "scan.csv").write_text(text, encoding="utf-8")
        return xnfft.open_dataset(tmp_path / "scan.csv", **options)

    return read


def refused(match):
    return pytest.raises(xnfft.InputError, match=match)


def reported(match):
    return pytest.warns(xnfft.XnfftWarning, match=match)


def flat(variable):
    return variable.values.ravel().tolist()


def copolar(ds):
    return ds.e_theta * np.cos(np.radians(ds.phi)) - ds.e_phi * np.sin(np.radians(ds.phi))


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("grd_negative_theta_sign.grd", np.sqrt(2 * ETA)),
        ("grd_pole_row_partly_phi0.grd", np.sqrt(2 * ETA)),
        ("satenv_farfield_negative_theta_sign.txt", 1),
    ],
)
def test_a_huygens_source_beyond_and_on_the_pole(name, scale):
    ds = given(name)
    assert abs(copolar(ds) / scale - (1 + np.cos(np.radians(ds.theta))) / 2).max() < 2e-5


def test_a_settings_struct_is_no_scan():
    name = "mat_settings_struct_taken_for_scan.mat"
    with refused(r"Trace \(7 × 3\), angles.*columns="):
        given(name, distance=1, polarization="x", units={"length": "mm", "magnitude": "dB"})
    with reported("Setup.Power"):
        ds = given(
            name, columns={"Trace": "signal", "angles": "phi [deg]"}, grid={"theta": 90}, distance=1, polarization="z"
        )
    assert dict(ds.signal.squeeze().sizes) == {"frequency": 3, "position": 7}
    assert ds.signal.values[1, 0] == pytest.approx(-2.556 + 0.545j)


def test_matlab_axes_and_structs(tmp_path):
    name, options = "mat_square_scan_axis_vectors.mat", F | {"units": {"length": "mm"}}
    with refused(r"grid=\['y', 'x'\]"):
        given(name, **options)
    assert flat(given(name, grid=["y", "x"], **options).signal.real) == list(range(1, 10))
    assert flat(given(name, grid=["x", "y"], **options).signal.real) == [1, 4, 7, 2, 5, 8, 3, 6, 9]
    savemat(tmp_path / "a.mat", {"S21": np.arange(6).reshape(2, 3) * 1j})
    ds = xnfft.open_dataset(tmp_path / "a.mat", grid={"x": [0, 1], "y": [0, 1, 2]}, **X)
    assert (ds.signal.imag == 3 * ds.x + ds.y).all()
    points = np.array([(x, 0.0, x + 1j) for x in (2.0, 1.0)], dtype=[("x_m", "O"), ("y_m", "O"), ("S21", "O")])
    savemat(tmp_path / "b.mat", {"points": points})
    assert flat(xnfft.open_dataset(tmp_path / "b.mat", **X).signal) == [1 + 1j, 2 + 1j]


def test_a_column_that_tells_rows_apart_is_not_dropped(opened):
    with refused(r"columns=\{'Theta \(deg\)': 'pol'\}"):
        given("theta_column_beside_xy.csv", **X)
    ds = given("theta_column_beside_xy.csv", columns={"Theta (deg)": "pol"}, **F)
    assert ds.magnitude.squeeze().values.tolist() == [[-k, -30 - k] for k in range(1, 10)]
    text = "x [m],y [m],State,amp [V]\n0,0,a,1\n0,0,b,2\n1,0,a,3\n1,0,b,4\n"
    with reported("differ only in 'State' count as repeats"):
        opened(text, **X)
    assert flat(opened(text, columns={"State": "batch"}, **X).magnitude.sel(State="b")) == [2, 4]


@pytest.mark.parametrize(
    "name", ["id", "t", "r [m]", "S11 [dB]", "ex [mm]", "px [mm]", "Hz", "Azimuth [deg]", "port", "point"]
)
def test_unused_numbers_are_reported(opened, name):
    with reported("not used"):
        ds = opened(f"x [m],y [m],S21 [dB],{name}\n0,0,-1,0.5\n1,0,-2,0.7\n", **X)
    assert flat(ds.magnitude) == [-1, -2]


def test_further_variables_are_kept(opened):
    ds = opened("x [m],y [m],amp [V],Temp [°C],Wind\n1,0,1,21,3\n0,0,2,22,4\n", columns={"Wind": "keep"}, **X)
    assert (flat(ds.temperature), ds.temperature.units, flat(ds.Wind)) == ([22, 21], "degC", [4, 3])


def test_guesses_from_names_and_values(opened):
    with reported("'eph'"):
        ds = given(
            "gps_eph_taken_for_ephi.csv", frequency=1e9, polarization="x", units={"length": "m", "magnitude": "dB"}
        )
    assert flat(ds.magnitude) == list(range(-41, -50, -1))
    with refused("one value throughout"):
        opened("x [m],y [m],Power [dBm],Pegel\n0,0,10,-3\n1,0,10,-4\n", **X)
    with refused("several kinds"):
        opened("x [m],y [m],Power [dBm],S21\n0,0,10,-3\n1,0,10,-4\n", **X)
    with refused(r"polarization=\{1: 'theta', 2: 'phi'\}"):
        opened("theta,phi,pol,amp [V]\n9,0,1,1\n9,0,2,1\n", units={"angle": "deg"}, **F)
    ds = given("re_hz_taken_for_hertz.csv", units={"signal": "A/m"}, **F)
    assert (flat(ds.signal[0, 0]), flat(ds.pz), ds.signal.units) == ([1 + 2j, 3 + 4j, 5 + 6j], [0, 0, 1], "A/m")
    ds = given("rs_trace_names.csv", distance=1, polarization="x")
    assert flat(ds.signal) == pytest.approx(0.01 * np.arange(1, 10) - 0.02j)
    ds = opened("x[m];y[m];db:Trc2_S21;ang:Trc2_S21\n0;0;-3;40\n", **X)
    assert (ds.magnitude.item(), ds.magnitude.units, ds.phase.item()) == (-3, "dB", 40)


def test_labels_and_quoted_line_breaks():
    ds = given("channel_label_case.csv")
    assert (flat(ds.channel), flat(ds.magnitude)) == (["Left", "right"], [-20, -41, -22, -43])
    assert flat(given("line_break_in_quoted_comment.csv").magnitude) == [-20, -22, -24]


def test_tables_with_captions(opened):
    name = "blocks_two_frequencies_merged.csv"
    ds = given(name, distance=1, polarization="x")
    assert (flat(ds.frequency), flat(ds.magnitude[:, 0]), ds.sizes["position"]) == ([9e9, 1e10], [0, -3], 9)
    with refused("line 15: another table.*table=2"):
        given(name, **X)
    for table in (2, "all"):
        assert flat(given(name, table=table, **X).magnitude) == list(range(-3, -12, -1))
    rows = "0,0,{}\n1,0,{}\n"
    text = f"x [m],y [m],amp [V]\nz = 5 cm\n{rows.format(1, 2)}z = 70 mm\n{rows.format(3, 4)}"
    assert flat(opened(text, frequency=1e9, polarization="x").z) == pytest.approx([0.05, 0.05, 0.07, 0.07])
    text = "".join(f"Polarization: {axis}\nx [m],y [m],amp [V]\n{rows.format(k, k)}" for k, axis in enumerate("yx", 1))
    assert flat(opened(text, **F).magnitude) == [2, 1, 2, 1]
    with reported("states 9 GHz"):
        assert opened(f"# Frequency: 9 GHz\nx [m],y [m],amp [V]\n{rows.format(1, 2)}", **X).frequency == 1e10


@pytest.mark.parametrize("between", ["\n", "# cross\n", "Run B\nx [m],y [m],amp [V]\n", "\nx [cm],y [cm],amp [V],no\n"])
def test_tables_that_nothing_tells_apart(opened, between):
    extra = ",7" * between.endswith("no\n")
    text = f"x [m],y [m],amp [V]\n0,0,1\n1,0,2\n{between}0,0,3{extra}\n1,0,4{extra.replace('7', '8')}\n"
    with refused(r"line [56]: another.*table=2"):
        opened(text, **X)
    assert [flat(opened(text, table=number, **X).magnitude) for number in (1, 2)] == [[1, 2], [3, 4]]


def test_a_table_above_the_header_is_reported(opened):
    with reported("Lines 2 to 3"):
        opened("a,b,c\n1,2,3\n4,5,6\n\nx [m],y [m],amp [V]\n0,0,3\n", **X)


def test_a_blank_line_between_scan_lines_is_no_new_table(opened):
    assert opened("x [m],y [m],amp [V]\n0,0,1\n1,0,2\n\n0,1,3\n1,1,4\n0,0,1\n", **X).sizes["position"] == 5


def test_magnetic_fields(opened):
    for field in ("H", None):
        campaign = read_campaign(given("h_field_in_db_read_as_e.csv", field=field, **F))
        assert campaign.unit == "A/m"
        assert campaign.samples[0, 0] == pytest.approx(10 ** (-31 / 20) * np.exp(1j * np.radians(5)))
    assert read_campaign(opened("x [m],y [m],S21 [dB]\n0,0,-3\n", field="H", **X)).unit == "A/m"
    with refused("of H"):
        opened("x [m],y [m],Hx [V/m]\n0,0,3\n", **F)


@pytest.mark.parametrize(
    ("name", "value", "linear", "unit"),
    [
        ("Level [dBµA/m]", 120, 1, "A/m"),
        ("LEVEL [DB(MV/M)]", 20, 0.01, "V/m"),
        ("Level [dB re 1 uV]", 40, 1e-4, "V"),
        ("Level [dBµW]", 20, 0.01, "W**0.5"),
        ("Level [dBFS]", -20, 0.1, "1"),
        ("Amp_dBi", 20, 10, "1"),
        ("Power [lin]", 4, 2, "1"),
        ("|Ex|^2 [a.u.]", 9, 3, "1"),
        ("Power [µW]", 4, 2e-3, "W**0.5"),
        ("Power density [mW/cm²]", 0.1, np.sqrt(2 * ETA), "V/m"),
        ("Level [dBm/m2]", 30, np.sqrt(2 * ETA), "V/m"),
        ("Bx [µT]", 0.4 * np.pi, 1, "A/m"),
        ("dB(Ex) [V/m]", 20, 10, "V/m"),
    ],
)
def test_quantities_and_levels(opened, name, value, linear, unit):
    campaign = read_campaign(opened(f"x [m],y [m],{name}\n0,0,{value}\n", **X))
    assert (campaign.samples.item(), campaign.unit) == (pytest.approx(linear), unit)


@pytest.mark.parametrize(("first", "second", "normal"), ["xzy", "yzx", "xyz"])
@pytest.mark.parametrize("stated", [False, True])
def test_planes_along_any_axes(opened, first, second, normal, stated):
    header, third = (f",{normal} [m]", ",0") if stated else ("", "")
    rows = "".join(f"{a},{b},90,1{third}\n" for a in (-1, 1) for b in (-2, 2))
    ds = opened(f"{first} [m],{second} [m],pol [deg],amp [V]{header}\n{rows}", **F)
    assert (set(flat(ds[normal])), set(flat(ds[second])), ds[f"p{second}"].item()) == ({0.05}, {-2, 2}, 1)


def test_units_that_are_stated_twice(opened):
    rows = "10,0,-3\n20,0,-4\n"
    for text in (
        "x_mm [mm],y (mm) [mm],dB(S21) [dB]\n" + rows,
        "x [mm],y [mm],S21 [dB]\nmm,mm,dB\n" + rows,
        "Units: mm\nx,y,S21 [dB]\n" + rows,
        "x,y,S21\n10mm,0mm,-3dB\n20mm,0mm,-4dB\n",
        "x [mm],y [m],S21 [dB]\n10 mm,0,-3\n2 cm,0,-4\n",
    ):
        assert flat(opened(text, **X).x) == pytest.approx([0.01, 0.02])
    for header in ("x_cm [mm],y [mm],S21 [dB]\n", "x [mm],y [mm],S21 [dB]\ncm,cm,dB\n"):
        with refused("[cm]m and also [cm]m"):
            opened(header + rows, **X)
    for above, options in (("Units: cm\n", {}), ("", {"units": {"length": "cm"}})):
        with reported("says cm"):
            assert opened(f"{above}x [mm],y [mm],S21 [dB]\n{rows}", **options, **X).x[0] == 0.01


@pytest.mark.parametrize(
    ("header", "cells", "expected", "unit"),
    [
        ("time [ms]", ["5", "7", "20"], [20, 5, 7], "ms"),
        ("Time", ["23:59:58", "23:59:59.5", "00:00:01"], [86401, 86398, 86399.5], "s"),
        ("Date,Time", ["01/02/2024,23:59:59", "02/02/2024,00:00:01", "02/02/2024,00:00:05"], [6, 0, 2], "s"),
        ("comment", ["a", "b", "c"], [2, 0, 1], "1"),
    ],
)
def test_the_order_of_measurement_is_kept(opened, tmp_path, header, cells, expected, unit):
    rows = "".join(f"{x},0,1,{cell}\n" for x, cell in zip((1, 2, 0), cells, strict=True))
    ds = opened(f"x [m],y [m],amp [V],{header}\n{rows}", **X)
    assert (flat(ds.x), flat(ds.time), ds.time.units) == ([0, 1, 2], expected, unit)
    other = ds.assign_coords(z=ds.z.copy(data=ds.z.values + 1))
    assert np.argsort(xnfft.join([ds, other]).time.values).tolist() == [1, 2, 0, 4, 5, 3]
    assert np.argsort(xnfft.join([other.drop_vars("time"), ds]).time.values).tolist() == [0, 1, 2, 4, 5, 3]
    turned = ds.assign_coords(px=ds.py, py=ds.px, time=ds.time.copy(data=ds.time.values + 100))
    assert flat(xnfft.join([ds, turned]).time) == expected


def test_dates_survive_a_table(opened, tmp_path):
    ds = opened("x [m],y [m],amp [V],timestamp\n1,0,1,2024-05-01T12:00:00+02:00\n0,0,2,2024-05-01T10:00:01.5Z\n", **X)
    assert (ds.time.values == np.array(["2024-05-01T10:00:01.5", "2024-05-01T10:00"], "datetime64[ms]")).all()
    ds.nfft.write(tmp_path / "again.csv")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "again.csv").time, ds.time)


@pytest.mark.parametrize("opener", [xnfft.open_dataset, xr.load_dataset])
def test_packed_and_unwritten_values(opener, tmp_path):
    def missing(path):
        return np.flatnonzero(np.isnan(read_campaign(opener(path)).samples.reshape(60, 2)).all(axis=1)).tolist()

    assert missing(INPUTS / "aborted_scan_packed.nc") == [58, 59]
    for attrs in (
        {"valid_range": np.int16([-15000, 9000])},
        {"valid_max": np.int16(9000), "add_offset": 3.0},
        {"valid_max": 90.0},
        {"valid_max": np.int16(9000), "scale_factor": np.float32(-0.01)},
    ):
        (tmp_path / "a.nc").write_bytes((INPUTS / "aborted_scan_packed.nc").read_bytes())
        with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
            file.set_auto_maskandscale(False)
            file["magnitude"][0, :2, :, 0] = [[9000, 9000], [9001, 9001]]
            file["magnitude"].setncatts(attrs)
        assert missing(tmp_path / "a.nc") == [1, 58, 59]
        opener(tmp_path / "a.nc").nfft.to_netcdf(tmp_path / "b.nc")
        assert missing(tmp_path / "b.nc") == [1, 58, 59]


def test_netcdf_times_and_groups(tmp_path):
    assert given("time_since_start.nc").time.units == "seconds"
    assert np.isnat(given("time_unwritten.nc").time.values).any()
    ds = given("scan_in_a_group.nc")
    assert ds.magnitude.size == 120
    ds[["frequency"]].drop_attrs(deep=False).to_netcdf(tmp_path / "a.nc")
    for name, step in (("day1/a", 1), ("day1/b", 2)):
        ds.isel(position=slice(None, None, step)).drop_vars("frequency").to_netcdf(tmp_path / "a.nc", "a", group=name)
    with refused("group='/day1/a'"):
        xnfft.open_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(
        xnfft.open_dataset(tmp_path / "a.nc", group="day1/b"), ds.isel(position=slice(0, 60, 2))
    )


@pytest.mark.parametrize(
    "content", [{}, {"a/b": [1, 2]}, {"signal": [1.0, 2.0]}, {"gain": 3.0}, {"Mesh/x": [1], "FieldData/FD/q": [1]}]
)
def test_foreign_hdf5(content, tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.update(content)
    with pytest.raises(xnfft.InputError):
        xnfft.open_dataset(tmp_path / "a.h5", frequency=1e10)


def test_simulators_and_ranges():
    ds = given("fld_one_complex_component.fld", frequency=1e10)
    assert (flat(ds.signal), ds.px.item()) == ([1.5 - 2.5j] * 4, 1)
    with reported("varies with φ"):
        assert given("nsi_frequency_not_second_column.txt").frequency == 12e9
    ds = given("satimo_arch.trx", frequency=1e9, polarization={1: "theta", 2: "phi"})
    assert (ds.signal.shape, ds.signal.values[0, 1, 0, 2]) == ((1, 2, 2, 3), 0.6 + 0.05j)
    ds = given("cst_farfield_text.txt", frequency=1e10)
    assert (ds.e_theta.shape, flat(ds.directivity.sel(theta=0))) == ((1, 5, 4), [4.771] * 4)
    assert flat(copolar(ds).sel(theta=0)) == pytest.approx([np.sqrt(3)] * 4, rel=1e-3)
    with reported("varies with φ"):
        ds = given("hfss_report_far_re.csv", frequency=1e10)
    assert (ds.e_theta.values[0, 0, 0], ds.e_theta.units) == (pytest.approx(0.99 + 0.02j), "V")
    campaign = read_campaign(given("hfss_report_near_sphere.csv", **F))
    assert (campaign.sampling.shape, campaign.unit) == ((9, 2, 1), "V/m")
    assert campaign.samples[0, 0] == pytest.approx(10 ** (39 / 20) * np.exp(1j * np.radians(10)))
    with reported("interpolated"):
        ds = given("nsi_az_el.txt")
    assert ds.e_theta.sel(theta=20, phi=0).item() == pytest.approx(10**-0.1 * np.exp(1j * np.radians(10)))
    ds = given("nec_near_field.out")
    assert (ds.signal.shape, ds.frequency.item()) == ((1, 9, 3, 1), 3e8)
    assert ds.signal.values[0, 8, 0] == pytest.approx(9j)


@pytest.mark.parametrize(
    ("positioner", "corner"),
    [
        ("az-over-el", lambda c, s: (s * c, s, c * c)),
        ("el-over-az", lambda c, s: (s, c * s, c * c)),
        ("turntable", lambda c, s: (c * c, c * s, s)),
    ],
)
def test_azimuth_and_elevation(positioner, corner):
    with refused("positioner="):
        given("azimuth_elevation.csv", **X)
    with reported("polarization='azimuth'"):
        ds = given("azimuth_elevation.csv", positioner=positioner, **X)
    points = np.stack([ds.x, ds.y, ds.z], axis=1) / 0.05
    assert (len(points), flat(ds.magnitude)[-1]) == (9, -9)
    assert points[-1] == pytest.approx(corner(np.cos(np.radians(15)), np.sin(np.radians(15))))
    along = read_campaign(given("azimuth_elevation.csv", positioner=positioner, polarization="azimuth", **F))
    chord = points[8] - points[6]
    assert along.sampling.polarizations[7] == pytest.approx(chord / np.linalg.norm(chord))


def test_values_and_matrices_on_a_stated_grid(opened):
    name, columns = "values_only_no_positions.dat", ["magnitude [dB]", "phase [deg]"]
    for file in (name, "complex_matrix.csv"):
        with refused("grid="):
            given(file, **X)
    ds = given(name, grid=GRID, columns=columns, **X)
    assert (flat(ds.magnitude), flat(ds.x)[:4]) == (list(range(-20, -29, -1)), [-0.015, 0, 0.015, -0.015])
    ds = given(name, grid=GRID, columns=columns, serpentine=True, **X)
    assert (flat(ds.magnitude)[3:6], flat(ds.time)[3:6]) == ([-25, -24, -23], [5, 4, 3])
    ds = given("complex_matrix.csv", grid=GRID, **X)
    assert abs(ds.signal - (0.02 + ds.y / 1.5 + 0.002j * ds.x / 0.015)).max() < 1e-12
    wide = {"y": [0, 1], "x": [0, 1, 2]}
    for text in ("1 10 2 20 3 30\n4 40 5 50 6 60\n", "1 2 3\n4 5 6\n\n10 20 30\n40 50 60\n"):
        ds = opened(text, grid=wide, columns=columns, **X)
        assert (flat(ds.magnitude), flat(ds.phase)) == ([1, 2, 3, 4, 5, 6], [10, 20, 30, 40, 50, 60])
    with refused("2 × 3 points, but the file has 3 rows of 2"):
        opened("1 2\n3 4\n5 6\n", grid=wide, **X)
    ds = opened("y\\x;0;5;10\n0;1;2;3\n7;4;5;6\n", grid=["y", "x"], units={"length": "mm", "magnitude": "dB"}, **X)
    assert (flat(ds.magnitude), ds.x[-1], ds.y[-1]) == ([1, 2, 3, 4, 5, 6], 0.01, 0.007)
    assert flat(opened("1\n2\n3\n4\n5\n6\n", grid=wide, columns=["amp [V]"], **X).magnitude) == [1, 2, 3, 4, 5, 6]


def test_one_table_for_each_position(tmp_path):
    name = "csv_per_position_*.csv"
    with refused("positions="):
        given(name, polarization="x")
    ds = given(name, positions=[[0, 0, 0.05], [0.005, 0, 0.05]], polarization="x")
    assert (ds.magnitude.squeeze().values.tolist(), flat(ds.frequency)) == ([[-40, -45], [-42, -47]], [1e9, 2e9])
    (tmp_path / "where.csv").write_text("file,x [mm],y [mm]\na.txt,0,0\nb.txt,5,0\n")
    (tmp_path / "a.txt").write_text("1;-40,0\n2;-42,0\n")
    (tmp_path / "b.txt").write_text("1;-45,0\n2;-47,0\n")
    options = {"columns": ["f [GHz]", "level [dB]"], "distance": 0.05, "polarization": "x"}
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "where.csv", **options), ds)
    (tmp_path / "b.txt").write_text("1;-45,0\n2;-4x\n3;-47,0\n")
    with refused(r"b\.txt, line 2"):
        xnfft.open_dataset(tmp_path / "where.csv", **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cst_farfield_text.txt", {"frequency": 1e10}),
        ("satenv_farfield_negative_theta_sign.txt", {}),
        ("nsi_az_el.txt", {}),
        ("nec_near_field.out", {}),
        ("values_only_no_positions.dat", X | {"grid": GRID, "columns": ["magnitude [dB]", "phase [deg]"]}),
    ],
)
def test_the_same_result_however_it_was_saved(tmp_path, name, options):
    warnings.filterwarnings("ignore", ".*was interpolated")
    text, clean = (INPUTS / name).read_text(), given(name, **options)
    for content in (
        text.replace("\n", "\r\n\r\n").encode("utf-16"),
        ("Prüfling drei\n" + text.upper().replace("-1", "−1")).encode("utf-8-sig"),
        re.sub(r"(?<=\d)\.(?=\d)", ",", text).encode(),
    ):
        (tmp_path / "saved").write_bytes(content)
        xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "saved", **options), clean)
