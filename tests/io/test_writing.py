"""Writing datasets as xarray's operations leave them, and with the angles that each vendor wants."""

import csv

import numpy as np
import pytest
import xarray as xr
from patterns import half_wave, huygens, pattern_from
from physics import Antenna, frame, sphere_campaign

import xnfft
from xnfft._datasets.campaign import read_campaign
from xnfft._util.units import as_array

pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
VENDORS = ["cut", "grd", "ffe", "ffs", "ffd"]
CAMPAIGN = sphere_campaign(Antenna(), count=6, channels=1, frequency=[3e8, 4e8])
UNBOXED = CAMPAIGN.drop_dims("axis")


def skew(u):
    return (1 + 0.5j * u[..., :1] + 0.3 * u[..., 1:2]) * huygens(u, (1, 0.4j, 0))


def again(ds, path, **options):
    ds.nfft.write(path, **options)
    return xnfft.open_dataset(path)


def assert_true(ds):
    xr.testing.assert_allclose(ds[["e_theta", "e_phi"]], pattern_from(skew, ds.theta, ds.phi), atol=1e-8)


@pytest.mark.parametrize("suffix", VENDORS)
@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (range(-180, 181, 30), range(0, 180, 45)),
        (range(0, 360, 30), range(-90, 91, 45)),
        (range(180, -1, -30), range(-180, 181, 45)),
    ],
)
def test_any_range_of_angles(tmp_path, suffix, theta, phi):
    ds = again(pattern_from(skew, theta, phi).transpose(), tmp_path / f"a.{suffix}")
    assert_true(ds)
    if suffix.startswith("ff"):
        assert (ds.theta.values.tolist(), ds.phi.values.tolist()[:8]) == ([*range(0, 181, 30)], [*range(0, 360, 45)])


def test_grasp_grids_are_folded(tmp_path):
    path, ds = tmp_path / "a.grd", pattern_from(huygens, [-10, 0, 10], [0])
    ds.nfft.write(path)
    lines = path.read_text().splitlines()
    assert [float(line.split()[0]) > 0 for line in lines[-3:]] == [False, True, True]
    # Files with the name xnfft alone are continued.
    path.write_text("\n".join([*lines[:-3], lines[-1], *lines[-2:]]).replace("xnfft_pattern", "xnfft"))
    xr.testing.assert_allclose(xnfft.open_dataset(path), ds)


def test_angles_that_make_no_grid_in_range(tmp_path):
    with pytest.warns(xnfft.XnfftWarning, match=r"sel\(theta"):
        assert_true(again(pattern_from(skew, range(-30, 61, 30), [0, 90]), tmp_path / "a.ffe"))
    with pytest.warns(xnfft.XnfftWarning, match=r"sel\(theta"):
        assert_true(again(pattern_from(skew, range(-60, 61, 30), [0, 45, 90]), tmp_path / "a.ffd"))
    assert_true(again(pattern_from(skew, [0, 30], [-30, 0, 30]), tmp_path / "a.ffd"))


@pytest.mark.parametrize("suffix", ["nc", "mat", "csv", *VENDORS])
def test_a_masked_pattern(tmp_path, suffix):
    ds = pattern_from(skew, range(0, 181, 30), range(0, 360, 90))
    ds = ds.assign(reliable=("frequency", [True]), reason=("frequency", ["Good."]))
    ds["error_estimate"] = ("frequency", [-40.0], {"units": "dB"})
    cone, ragged = (ds.assign(valid=valid) for valid in (ds.theta <= 60, ds.theta + ds.phi / 9 <= 60))
    path = tmp_path / f"a.{suffix}"
    if suffix in VENDORS:
        with pytest.raises(xnfft.InputError, match=r"sel\(theta=slice\(0, 30\)\)"):
            ragged.where(ragged.valid).nfft.write(path)
        if suffix != "ffs":
            assert_true(read := again(cone.where(cone.valid), path))
            assert read.theta.max() == 60
        return
    read = again(ragged.where(ragged.valid), path)
    read.nfft.validate()
    xr.testing.assert_allclose(read.e_phi, ragged.e_phi.where(ragged.valid))
    assert (read.valid == ragged.valid).all()
    if suffix != "csv":
        assert (read.reason.item(), read.reliable.dtype, read.error_estimate.dims) == ("Good.", bool, ("frequency",))


@pytest.mark.parametrize("suffix", ["nc", "mat", "csv"])
def test_a_stacked_campaign(tmp_path, suffix):
    axes = {name: (name, [0.0, 0.1, 0.2], {"units": "m"}) for name in "xy"}
    fixed = {"z": ((), 1.0, {"units": "m"}), "frequency": ((), 1e9, {"units": "Hz"}), "px": 1.0, "py": 0.0, "pz": 0.0}
    ds = xr.Dataset({"signal": (("y", "x"), np.arange(9).reshape(3, 3) + 1j, {"units": "V"})}, axes | fixed)
    stacked = ds.stack(position=("y", "x"))
    read = again(stacked, tmp_path / f"a.{suffix}")
    assert read_campaign(read).samples == pytest.approx(read_campaign(ds).samples)
    if suffix != "csv":
        xr.testing.assert_identical(read, stacked)
        assert xnfft.open_dataset(tmp_path / f"a.{suffix}", offset=[1, 0, 0]).x.min() == 1


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_further_dimensions_are_kept(tmp_path, suffix):
    scale = xr.DataArray([[1, 2], [3, 4]], {"beam": ["-left", "höch"], "heat": ("heat", [20.5, 10], {"units": "K"})})
    campaign = UNBOXED.assign(magnitude=(CAMPAIGN.magnitude * scale).assign_attrs(units="V/m"))
    read = again(campaign, tmp_path / f"a.{suffix}")
    assert (read.beam.values.tolist(), read.heat.values.tolist(), read.heat.units) == (
        ["-left", "höch"],
        [20.5, 10],
        "K",
    )
    assert (read.magnitude / read.magnitude.isel(beam=0, heat=0, drop=True) - scale).pipe(abs).max() < 1e-12
    halves = xnfft.join([read.isel(frequency=[0]), read.isel(frequency=[1])], coherent=True)
    assert halves.magnitude.broadcast_equals(read.magnitude)
    one = pattern_from(skew, [0, 30], [0, 90])
    pattern = one.assign({name: (scale * one[name]).assign_attrs(units="V") for name in ("e_theta", "e_phi")})
    xr.testing.assert_allclose(again(pattern, tmp_path / f"b.{suffix}"), pattern)
    with pytest.raises(xnfft.InputError, match=r"sel\(beam='-left', heat=20.5\)"):
        pattern.nfft.write(tmp_path / "a.cut")
    pattern.nfft.write(tmp_path / "a{beam}{heat}.cut")
    assert_true(xnfft.open_dataset(tmp_path / "a-left20.5.cut"))


def test_labels_count_for_more_than_order(tmp_path):
    turned = CAMPAIGN.isel(axis=[2, 1, 0]).transpose()
    assert as_array(turned.aut_center, "m", "center") == pytest.approx(CAMPAIGN.aut_center.values)
    turned.nfft.write(tmp_path / "a.nc")
    read = xnfft.open_dataset(tmp_path / "a.nc", aut_size=[1, 2, 3])
    assert read.aut_center.values == pytest.approx(CAMPAIGN.aut_center.values)
    xr.testing.assert_identical(again(UNBOXED.transpose(), tmp_path / "a.csv"), again(UNBOXED, tmp_path / "b.csv"))


def line_scan():
    fixed = {name: ((), 1.0, {"units": "m"}) for name in "yz"} | {"px": 1.0, "py": 0.0, "pz": 0.0}
    axes = {"x": ("position", [0.0, 0.1, 0.2], {"units": "m"}), "frequency": ("frequency", [1e9, 2e9], {"units": "Hz"})}
    levels = [[[1, 2, 3], [4, np.nan, 6]], [[7, 8, 9], [1, 2, 3]]]
    samples = {"magnitude": (("beam", "frequency", "position"), levels, {"units": "V"})}
    return xr.Dataset(samples, fixed | axes | {"beam": ["a", "b"]})


def test_a_table_keeps_further_variables_and_coordinates(tmp_path):
    variables = {
        "note": ("position", ['Tür "offen", 2 m', "", "=a;=1"]),
        "locked": (("frequency", "position"), [[True, False, True], [False, False, True]]),
        "reference": ("position", [1 + 2j, -0.1j, np.nan], {"units": "V"}),
    }
    coords = {
        "lane": ("position", [3, 3, 4]),
        "band": ("frequency", ["L", "S"]),
        "steering": ("beam", [-10, 10.5], {"units": "degree"}),
        "operator": "Ada",
    }
    ds = line_scan().assign(variables).assign_coords(coords)
    read = again(ds, tmp_path / "a.csv")
    for name in (*variables, *coords):
        xr.testing.assert_identical(read.variables[name], ds.variables[name])
        assert (name in read.coords) == (name in coords)
    assert read.locked.dtype == bool


def test_one_warning_names_all_that_a_table_leaves_out(tmp_path):
    lost = {
        "serial": ("position", ["007", "008", "009"]),
        "remark": ("position", ["two\nlines", "a", "b"]),
        "range": "L\u2013S",
        "count": ("position", 2**60 + np.arange(3)),
        "calibrated": np.datetime64("2024-05-17"),
        "trace": ("delay", [1.0, 2.0]),
        "aut_size": CAMPAIGN.variables["aut_size"],
        "aut_center": CAMPAIGN.variables["aut_center"],
    }
    labels = {"position": ["p", "q", "r"]}
    with pytest.warns(xnfft.XnfftWarning, match="NetCDF") as caught:
        read = again(line_scan().assign(lost | {"kept": 1.5}).assign_coords(labels), tmp_path / "a.csv")
    assert len(caught) == 1 and (read.kept == 1.5).all()
    assert f"hold {', '.join([*lost, *labels])}, so" in str(caught[0].message)


@pytest.mark.parametrize(
    "label", ["a;=1", "a;=1;b", "a\t+1", 'a;"=1"', "a;'=1", "a; =1", "=1;@b;-2", "a\n=1", "a\r\n=1;=2", "a;\uff1d1"]
)
def test_no_separator_lays_a_formula_bare(tmp_path, label):
    name = "b;=2"
    ds = line_scan().assign_coords(beam=[label, "b"]).assign({name: 1.0})
    read = again(ds, tmp_path / "a.csv")
    assert read.beam.values.tolist() == [" ".join(label.splitlines()).replace("\uff1d", "="), "b"] and name in read
    for separator in ",;\t":
        with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.startswith(tuple("=+-@\uff1d"))] == []


def msi(ds, path, **options):
    ds.nfft.write(path, **options)
    lines = path.read_text().splitlines()
    assert (lines[4], lines[365], len(lines)) == ("HORIZONTAL 360", "VERTICAL 360", 726)
    return lines[:4], np.loadtxt(lines[5:365])[:, 1], np.loadtxt(lines[366:])[:, 1]


def test_msi_of_a_dipole(tmp_path):
    header, horizontal, vertical = msi(
        pattern_from(half_wave, range(0, 181, 5), range(0, 360, 5)), tmp_path / "wire.msi"
    )
    assert header[:3] == ["NAME wire", "FREQUENCY 299.792458", "GAIN 2.15 dBi"]
    down = np.radians(np.arange(80))
    assert not horizontal.any()
    assert vertical[:80] == pytest.approx(-20 * np.log10(np.cos(np.pi / 2 * np.sin(down)) / np.cos(down)), abs=0.006)
    with pytest.raises(xnfft.InputError, match="only written"):
        xnfft.open_dataset(tmp_path / "wire.msi")


def test_msi_bearings_run_clockwise_and_tilt_runs_down(tmp_path):
    # Looking along x with z up, −y is to the right.
    beam = frame(np.radians(100), np.radians(-20))[0]
    ds = pattern_from(lambda u: np.exp(4 * (u @ beam))[..., None] * np.cross(u, np.cross(beam, [0, 0, 1])))
    _, horizontal, vertical = msi(ds, tmp_path / "a.msi")
    assert (np.mean(np.flatnonzero(horizontal == 0)), np.mean(np.flatnonzero(vertical == 0))) == (20, 10)
    assert np.mean(np.flatnonzero(msi(ds, tmp_path / "a.msi", up="-z")[1] == 0)) == 340
    assert (
        "forward is z, up is y"
        in msi(pattern_from(huygens, range(0, 181, 10), range(0, 360, 10)), tmp_path / "a.msi")[0][3]
    )
    with pytest.raises(xnfft.InputError, match="whole sphere"):
        ds.sel(theta=slice(120)).nfft.write(tmp_path / "a.msi")
