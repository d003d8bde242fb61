import pickle
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import netCDF4
import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import ETA, Antenna, sphere_campaign

import xnfft
from xnfft._datasets.campaign import read_campaign

SCHEMAS = Path(__file__).parents[2] / "schemas"
OWN = {
    "checked": True,
    "owner": None,
    "load": 50 - 2j,
    "tags": ["a", "θ"],
    "one": [3],
    "serial": 2**40,
    "rig": {"a": 1},
}


@pytest.fixture(scope="module")
def kinds():
    campaign = sphere_campaign(Antenna(size=(0.2, 0.2, 0.2)), count=40, channels=1, frequency=[1.5e8, 2e8])
    solution = campaign.nfft.retrieve(sources=xnfft.Dipoles(xnfft.Box((0.3, 0.3, 0.3), campaign.aut_center)))
    return {"campaign": campaign, "solution": solution, "pattern": solution.nfft.far_field([0, 40, 90], [0, 90])}


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)


def generated(kind, folder, variant="nc3"):
    run("ncgen", "-k", variant, "-o", folder / f"{kind}.nc", SCHEMAS / f"{kind}-1.cdl").check_returncode()
    return xnfft.open_dataset(folder / f"{kind}.nc")


@pytest.mark.parametrize("format", ["netcdf", "classic", "mat"])
@pytest.mark.parametrize("kind", ["campaign", "solution", "pattern"])
def test_round_trips_are_exact(kinds, kind, format, tmp_path):
    ds = kinds[kind].assign(note=("frequency", ["kühl ", ""], OWN), offset=((), 1 + 2j)).assign_attrs(OWN)
    for subset in (ds, ds.isel(frequency=1), ds.sel(frequency=[1.5e8])):
        subset.nfft.write(tmp_path / "file", format)
        read = xnfft.open_dataset(tmp_path / "file")
        xr.testing.assert_identical(read, subset)
        assert read.attrs["checked"] is True
        read.nfft.validate()


@pytest.mark.parametrize("kind", ["campaign", "solution", "pattern"])
def test_quantified_round_trip(kinds, kind, tmp_path):
    quantified = kinds[kind].pint.quantify()
    quantified.nfft.to_netcdf(tmp_path / "file.nc")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "file.nc").pint.quantify(), quantified)


def test_times_survive(kinds, tmp_path):
    times = np.datetime64("2024-05-01T12:00", "ns") + np.arange(40) * np.timedelta64(1500, "ms")
    ds = (
        kinds["campaign"]
        .assign_coords(time=("position", times))
        .assign(dwell=("position", np.ones(40), {"units": "s"}))
    )
    ds.nfft.to_netcdf(tmp_path / "file.nc")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "file.nc"), ds)


def test_either_opener_and_either_complex_layout(kinds, tmp_path):
    kinds["solution"].nfft.to_netcdf(tmp_path / "ours.nc")
    # netCDF4 garbles a file that has complex variables of two precisions.
    errors = kinds["solution"].coefficient_errors.astype(complex)
    kinds["solution"].assign(coefficient_errors=errors).to_netcdf(tmp_path / "compound.nc", auto_complex=True)
    for name in ("ours.nc", "compound.nc"):
        for opener in (xr.load_dataset, xnfft.open_dataset):
            pattern = opener(tmp_path / name).nfft.far_field([0, 40, 90], [0, 90])
            xr.testing.assert_equal(pattern, kinds["pattern"])


def test_lazy_opening(kinds, tmp_path):
    pytest.importorskip("dask")
    kinds["solution"].nfft.to_netcdf(tmp_path / "file.nc")
    lazy = xnfft.open_dataset(tmp_path / "file.nc", chunks={"frequency": 1})
    assert lazy.coefficients.chunksizes["frequency"] == (1, 1)
    lazy.nfft.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_allclose(xnfft.open_dataset(tmp_path / "again.nc"), kinds["solution"])


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_64BIT", "classic", "records"])
def test_truncation_is_noticed(kinds, format, tmp_path):
    path = tmp_path / "file.nc"
    if format == "records":
        kinds["campaign"].to_netcdf(path, format="NETCDF3_CLASSIC", unlimited_dims=["frequency"])
    else:
        kinds["campaign"].nfft.to_netcdf(path, format=format)
    xr.testing.assert_identical(xnfft.open_dataset(path), kinds["campaign"])
    whole = path.read_bytes()
    for length in (3, 40, len(whole) // 2, len(whole) - 5):
        path.write_bytes(whole[:length])
        with pytest.raises(xnfft.InputError, match="truncated"):
            xnfft.open_dataset(path)


def test_sizes_are_checked_before_memory_is_taken(tmp_path):
    with netCDF4.Dataset(tmp_path / "vast.nc", "w") as file:
        file.createDimension("position", 10**12)
        file.createVariable("magnitude", "f8", ("position",), chunksizes=(100,))
    with pytest.raises(xnfft.TooLargeError, match="declares"):
        xnfft.open_dataset(tmp_path / "vast.nc")


def test_a_newer_schema_is_refused(kinds, tmp_path):
    kinds["campaign"].assign_attrs(nfft_schema="campaign/2").to_netcdf(tmp_path / "file.nc")
    with pytest.raises(xnfft.InputError, match="Upgrade"):
        xnfft.open_dataset(tmp_path / "file.nc")


@pytest.mark.parametrize("attrs", [{"rig": object()}, {"a/b": 1}])
def test_a_failed_write_leaves_the_file_alone(kinds, attrs, tmp_path):
    (tmp_path / "file.nc").write_text("precious")
    with pytest.raises(xnfft.InputError, match=r"'rig'|cannot be written"):
        kinds["campaign"].assign_attrs(attrs).nfft.to_netcdf(tmp_path / "file.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_character_arrays_and_unwritten_values(kinds, tmp_path):
    kinds["campaign"].nfft.to_netcdf(tmp_path / "file.nc", format="classic")
    with netCDF4.Dataset(tmp_path / "file.nc", "a") as file:
        file.createDimension("letters", 5)
        file.createVariable("polarization", "S1", ("polarization", "letters"))[:] = [list("theta"), list("phi  ")]
        file.createVariable("coherence_group", "i4", ("position",))[:39] = 1
    ds = xnfft.open_dataset(tmp_path / "file.nc")
    assert ds.polarization.values.tolist() == ["theta", "phi"]
    assert np.isnan(ds.coherence_group.values).tolist() == [False] * 39 + [True]


@pytest.mark.parametrize("variant", ["nc3", "nc4", "nc5"])
def test_the_templates_describe_one_dipole(variant, tmp_path):
    pattern = generated("pattern", tmp_path, variant)
    truth = 0.005j * ETA * np.sin(np.radians(pattern.theta))
    assert abs(pattern.e_theta - truth).max() < 1e-4
    for solution in (
        generated("solution", tmp_path, variant),
        generated("campaign", tmp_path, variant).nfft.retrieve(),
    ):
        assert abs(solution.nfft.far_field(pattern.theta, pattern.phi).e_theta - truth).max() < 0.01


@pytest.mark.parametrize("format", ["netcdf", "classic", "mat"])
def test_octave_reads_a_solution(kinds, format, tmp_path):
    solution, path = kinds["solution"], tmp_path / "solution.dat"
    solution.nfft.write(path, format)
    if format == "mat":
        script = f"s = load('-v7', '{path}'); c = s.coefficients(2, 3); t = s.reason{{1}}; u = s.units.coefficients;"
    else:
        script = f"pkg load netcdf; p = ncread('{path}', 'coefficients'); c = p(1, 3, 2) + 1i * p(2, 3, 2);"
        script += f"t = deblank(ncread('{path}', 'reason')(:, 1)'); u = ncreadatt('{path}', 'coefficients', 'units');"
    done = run("octave-cli", "--norc", "--eval", script + r"printf('%.17g\n%.17g\n%s\n%s\n', real(c), imag(c), u, t)")
    if "package netcdf is not installed" in done.stderr:
        pytest.skip("needs octave-netcdf")
    real, imag, unit, reason = done.stdout.splitlines()
    assert complex(float(real), float(imag)) == solution.coefficients.values[1, 2]
    assert (unit, reason) == ("V", solution.reason.values[0])


@pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
@pytest.mark.parametrize("variant", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("name", ["large", "small", "single"])
def test_values_that_were_wiped_are_noticed(tmp_path, variant, name):
    values = {"large": np.random.default_rng(0).random(140_000), "small": np.array([1.234, 5.678]), "single": 0.987}
    ds, path = xr.Dataset({key: ([key + "_dim"][: np.ndim(v)], v) for key, v in values.items()}), tmp_path / "a.nc"
    ds.nfft.to_netcdf(path, format=variant)
    xr.testing.assert_identical(xnfft.open_dataset(path), ds)
    content = bytearray(path.read_bytes())
    if variant == "NETCDF4" and name == "small":
        with pytest.importorskip("h5py").File(path) as file:
            _, _, start, size = file[name].id.get_chunk_info(0)
    else:
        wiped = np.ravel(values[name])[:64].astype("<f8" if variant == "NETCDF4" else ">f8").tobytes()
        start, size = content.index(wiped), len(wiped)
    content[start : start + size] = bytes(size)
    (tmp_path / "b.nc").write_bytes(content)
    is_sure = variant == "NETCDF4" and name != "single"
    with pytest.raises(xnfft.InputError if is_sure else xnfft.XnfftWarning, match=r"b.nc.*damaged"):
        xnfft.open_dataset(tmp_path / "b.nc")


@pytest.mark.parametrize("suffix", ["nc", "nc3", "mat", "csv"])
def test_a_disk_that_takes_no_more_names_the_file(kinds, tmp_path, suffix):
    pytest.importorskip("resource")
    kinds["campaign"].nfft.write(tmp_path / "in.nc")
    limited = "import resource, sys; from xnfft._api.cli.main import main; sys.dont_write_bytecode = True; "
    limited += "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); status = main(); "
    limited += "import gc; gc.collect(); sys.exit(status)"
    done = run(sys.executable, "-c", limited, "convert", tmp_path / "in.nc", "-o", tmp_path / f"out.{suffix}")
    assert (done.returncode, [path.name for path in tmp_path.iterdir()]) == (1, ["in.nc"])
    assert f"out.{suffix}: File too large" in done.stderr


def test_a_z_that_counts_downwards(kinds, tmp_path):
    up = kinds["campaign"].assign_coords(aut_center=kinds["campaign"].aut_center.copy(data=[0.1, 0.2, 0.3]))
    down = up.assign_coords({name: up[name].copy(data=-up[name].values) for name in ("z", "pz")})
    down = down.assign_coords(aut_center=up.aut_center.copy(data=[0.1, 0.2, -0.3]))
    down.z.attrs["positive"] = "down"
    down.nfft.to_netcdf(tmp_path / "a.nc")
    with pytest.warns(xnfft.XnfftWarning, match='positive="down"'):
        xr.testing.assert_equal(xnfft.open_dataset(tmp_path / "a.nc"), up)
    with pytest.warns(xnfft.XnfftWarning, match='positive="down"'):
        np.testing.assert_array_equal(read_campaign(down).sampling.positions, read_campaign(up).sampling.positions)


def test_xarray_opens_any_format(kinds, tmp_path):
    project = tomllib.loads((SCHEMAS.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    engine = EntryPoint("xnfft", project["entry-points"]["xarray.backends"]["xnfft"], "xarray.backends").load()
    for kind, name in (("solution", "a.nc"), ("campaign", "a.csv"), ("pattern", "a.mat")):
        kinds[kind].nfft.write(tmp_path / name)
        ours = xnfft.open_dataset(tmp_path / name, frequency="200 MHz")
        xr.testing.assert_identical(xr.open_dataset(tmp_path / name, engine=engine, frequency="200 MHz"), ours)
    assert "e_phi" not in xr.open_dataset(tmp_path / name, engine=engine, drop_variables="e_phi")
    with pytest.warns(xnfft.XnfftWarning, match="decode_times= had no effect"):
        assert "e_phi" in xr.open_dataset(tmp_path / name, engine=engine, decode_times=False)


@pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
@pytest.mark.parametrize(("mark", "offset"), [(b"TREE", 6), (b"TREE", 24), (b"GCOL", 16)])
def test_damage_where_hdf5_has_no_checksum(tmp_path, mark, offset):
    xr.Dataset({"level": ("n", [1.0, 2.0])}).nfft.to_netcdf(tmp_path / "a.nc")
    content = bytearray((tmp_path / "a.nc").read_bytes())
    start = content.index(mark) + offset
    content[start : start + 512] = bytes(512)
    (tmp_path / "b.nc").write_bytes(content)
    with pytest.raises((xnfft.InputError, xnfft.XnfftWarning), match="damaged"):
        xnfft.open_dataset(tmp_path / "b.nc")


@pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
def test_a_file_that_xarray_has_changed_is_not_damaged(kinds, tmp_path):
    kinds["pattern"].nfft.to_netcdf(tmp_path / "a.nc")
    changed = xr.load_dataset(tmp_path / "a.nc")
    changed.directivity.values += 1
    changed.to_netcdf(tmp_path / "b.nc")
    xr.testing.assert_allclose(xnfft.open_dataset(tmp_path / "b.nc").directivity, kinds["pattern"].directivity + 1)


@pytest.mark.parametrize("chunks", [None, {"frequency": 1}])
def test_a_damaged_solution_is_not_reliable(kinds, tmp_path, chunks):
    if chunks:
        pytest.importorskip("dask")
    solution = kinds["solution"].assign(reliable=xr.ones_like(kinds["solution"].reliable))
    solution.nfft.to_netcdf(tmp_path / "a.nc", format="classic")
    first = solution.coefficients.values.ravel()[:1].astype(">c16").tobytes()
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes().replace(first, bytes(len(first)), 1))
    with pytest.warns(xnfft.XnfftWarning, match="damaged"):
        damaged = xnfft.open_dataset(tmp_path / "b.nc", chunks=chunks)
    assert not damaged.reliable.any() and "coefficients" in damaged.reason.values[0]
    assert xnfft.open_dataset(tmp_path / "a.nc").reliable.all()


def test_a_damaged_array_that_is_read_late_names_its_file(tmp_path):
    pytest.importorskip("dask")
    ds = xr.Dataset(
        {"level": ("n", np.random.default_rng(0).random(140_000)), "single": 2.0, "text": ("m", ["a", "bc"])}
    )
    ds.nfft.to_netcdf(tmp_path / "a.nc")
    sound = xnfft.open_dataset(tmp_path / "a.nc", chunks={"n": 70_000})
    assert sound.level.chunks == ((70_000, 70_000),)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(sound)).compute(), ds)
    first = ds.level.values[:64].tobytes()
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes().replace(first, bytes(len(first))))
    damaged = xnfft.open_dataset(tmp_path / "b.nc", chunks={"n": 70_000})
    with pytest.raises(xnfft.InputError, match=r"b\.nc.*damaged.*level"):
        damaged.compute()
