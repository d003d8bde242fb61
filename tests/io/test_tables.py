import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from physics import FREQUENCY, Antenna, frame, sphere_campaign
from scipy.io import savemat

import xnfft
from xnfft._datasets.campaign import read_campaign
from xnfft._io.tables.names import Meaning, meaning_of

HEADER = "frequency [GHz],x [mm],y [mm],z [mm],px,py,pz,magnitude [dB],phase [deg],group"
ROWS = [
    f"{f},{x},{y},120.5,{p},{1 - p},0,{-20.25 - x / 5 - f - p},{y * 3 + 10 * p + 0.5},{int(f) * 10 + (x > 0)}"
    for f in (2.45, 10)
    for x in (-12.5, 0, 12.5)
    for y in (-5, 5)
    for p in (1, 0)
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
PLANE = {"frequency": "10 GHz", "distance": "5 cm", "polarization": "y"}


@pytest.fixture
def opened(tmp_path):
    def read(content, name="scan.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return xnfft.open_dataset(tmp_path / name, **options)

    return read


def listing(ds):
    """The samples as sorted rows, with each group named by its first row."""
    campaign = read_campaign(ds)
    tone, sample = np.nonzero(np.isfinite(campaign.samples))
    values, where = campaign.samples[tone, sample], campaign.sampling
    rows = np.c_[
        campaign.frequencies[tone], where.positions[sample], where.polarizations[sample], values.real, values.imag
    ]
    order = np.lexsort(np.round(rows, 8).T)
    _, first, group = np.unique(campaign.groups[tone, sample][order], return_index=True, return_inverse=True)
    return np.c_[rows[order], first[group]]


def test_the_plain_table_needs_no_arguments(opened):
    ds = opened(CLEAN, aut_size=["2 cm", "1 cm", 0])
    assert dict(ds.magnitude.sizes) == {"frequency": 2, "position": 6, "polarization": 2, "channel": 1}
    one = ds.sel(frequency=2.45e9).isel(position=2, polarization=1, channel=0)
    assert [float(one[name]) for name in ("x", "y", "z", "px", "py")] == pytest.approx([0.0125, -0.005, 0.1205, 0, 1])
    assert (float(one.magnitude), float(one.phase), int(one.coherence_group)) == (-25.2, -14.5, 21)
    assert ds.aut_size.values.tolist() == [0.02, 0.01, 0]
    assert ds.pint.quantify().magnitude.pint.units == "decibel"


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Prüfling 3\n" + CLEAN.replace("deg", "°")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": "\n".join('"' + row.replace(";", '","') + '"' for row in GERMAN.split("\n") if row),
    "upper case": CLEAN.upper(),
    "titles": "sep=,\nHorn 7, run 2, 2024,,,,,,,\n25,25\n,,,,,,,,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,,,\n"),
    "reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS]),
    "aligned": "# " + "\n".join(" ".join(cell.rjust(9) for cell in row.split(",")) for row in [HEADER, *ROWS]),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "units in a row": "\n".join(["f,x,y,z,px,py,pz,level,phase,group", "GHz,mm,mm,mm,,,,dB,deg,", *ROWS]),
    "header repeated": "\n".join([HEADER, *ROWS[:5], "# resumed", HEADER, *ROWS[5:]]),
    "minus signs": CLEAN.replace("-", "−"),
    "index column": "\n".join(f"{index or ''},{row}" for index, row in enumerate([HEADER, *ROWS])),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(opened, way):
    ds, clean = opened(SAVED[way], "scan.txt"), opened(CLEAN)
    expected = clean.assign_coords(time=clean.time.copy(data=5 - clean.time.values)) if way == "reversed" else clean
    xr.testing.assert_identical(ds, expected)


def test_workbook(opened, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Horn 7"], [], HEADER.split(","), *([float(cell) for cell in row.split(",")] for row in ROWS)]:
        book.active.append(row)
    book.create_sheet("notes").append(["calibrated"])
    book.save(tmp_path / "scan.xlsx")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "scan.xlsx"), opened(CLEAN))
    book["notes"].append([1, 2])
    book.active["H6"] = "oops"
    book.save(tmp_path / "scan.xlsx")
    with pytest.raises(xnfft.InputError, match="sheet="):
        xnfft.open_dataset(tmp_path / "scan.xlsx")
    with pytest.raises(xnfft.InputError, match="line 6: 'oops'"):
        xnfft.open_dataset(tmp_path / "scan.xlsx", sheet="Sheet")


@pytest.mark.parametrize(
    ("line", "row", "cause"),
    [
        (2, "2.45,1x,0,1,1,0,0,-3,0,1", "'1x'.*not a number"),
        (2, "2.45,1", "2 values"),
        (2, ",".join("?" * 10), "not a number"),
        (25, ",".join("?" * 10), "not a number"),
        (9, "# " + HEADER.replace("mm", "cm"), "another header"),
        (9, "2.45,1,0,1,1,0,0,-3", "8 values.*cut short"),
        (9, "2,45,1,0,1,1,0,0,-3,0,1", "11 values"),
        (9, "2.45,,0,1,1,0,0,-3,0,1", "no finite value"),
        (9, "2.45,1,0,1,0,0,0,-3,0,1", "is zero"),
        (9, '2.45,"1,0,1,1,0,0,-3,0,1', "quotation mark"),
        (9, '2.45,"1,234.5",0,1,1,0,0,-3,0,1', "thousands"),
        (25, "2.45,1,0", "cut short"),
    ],
)
def test_damage_names_its_line(opened, line, row, cause):
    lines = [HEADER, *ROWS]
    lines[line - 1] = row
    with pytest.raises(xnfft.InputError, match=f"scan.csv, line {line}: .*{cause}"):
        opened("\n".join(lines))


def test_asks_at_once_for_all_that_is_missing(opened):
    with pytest.raises(xnfft.InputError, match=r"(?s)units=.*frequency=.*distance=.*polarization="):
        opened("x,y,level\n0,0,-3\n1,0,-4\n")
    with pytest.raises(xnfft.InputError, match=r"units=\{'frequency'"):
        opened(CLEAN.replace(" [GHz]", ""))
    with pytest.raises(xnfft.InputError, match="'furlongs per day'"):
        opened(CLEAN.replace("x [mm]", "x [furlongs per day]"))
    with pytest.warns(xnfft.XnfftWarning, match="Winkel"):
        assert "phase" not in opened(CLEAN.replace("phase", "Winkel"))


def test_content_counts_for_more_than_the_suffix(opened):
    for name in ("scan.cut", "scan.nc", "scan"):
        xr.testing.assert_identical(opened(CLEAN.replace(",", "\t"), name), opened(CLEAN))


def test_in_phase_and_quadrature(opened):
    assert opened("x/mm y/mm I/V Q/V\n0 0 1 2\n", **PLANE).signal.item() == 1 + 2j
    with pytest.warns(xnfft.XnfftWarning, match="phi"):
        opened("x/mm y/mm amp/V phi/deg\n0 0 1 2\n", **PLANE)


def test_a_log_with_no_header(opened):
    log, columns = "1\t12,500\t0\t-31,250\n2\t25,000\t0\t-32,750\n", ["", "x [mm]", "y [mm]", "magnitude [dBµV/m]"]
    with pytest.raises(xnfft.InputError, match=r"line 1.*decimal="):
        opened(log, **PLANE)
    with pytest.raises(xnfft.InputError, match="columns="):
        opened(log, decimal=",", **PLANE)
    ds = opened(log, decimal=",", columns=columns, **PLANE)
    assert ds.magnitude.values.ravel() == pytest.approx(1e-6 * 10 ** (np.array([-31.25, -32.75]) / 20))
    assert (ds.x.values.tolist(), ds.z.values.tolist(), float(ds.py)) == ([0.0125, 0.025], [0.05, 0.05], 1)


@pytest.mark.parametrize(
    "columns", [{"Pegel [dB]": "magnitude", 2: "x"}, {"magnitude": "pegel [db]", "x": "Quer (mm)"}]
)
def test_column_mapping(opened, columns):
    renamed = CLEAN.replace("magnitude", "Pegel").replace("x [mm]", "Quer (mm)")
    xr.testing.assert_identical(opened(renamed, columns=columns), opened(CLEAN))


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("X_pos_mm", Meaning("x", "mm")),
        ("Freq. in MHZ", Meaning("frequency", "MHz")),
        ("θ/°", Meaning("theta", "degree")),
        ("ExRe [V/m]", Meaning("real", "V/m", "ex")),
        ("Im(Ephi)", Meaning("imag", None, "ephi")),
        ("|Ey| (V/m)", Meaning("magnitude", "V/m", "ey")),
        ("dB(S21)", Meaning("magnitude", "dB", "s21")),
        ("S21 (deg)", Meaning("phase", "degree", "s21")),
        ("Level [dB(µV/m)]", Meaning("magnitude", "dBuV/m")),
        ("Amp @ 2,45 GHz [dBm]", Meaning("magnitude", "dBm", "", 2.45e9)),
        ("re_10GHz", Meaning("real", None, "", 1e10)),
        ("x1", None),
    ],
)
def test_usual_spellings(name, meaning):
    assert meaning_of(name) == meaning


def test_a_column_pair_for_each_frequency(opened):
    named = "x [m],y [m],Re 9 GHz,Im 9 GHz,Re 8 GHz,Im 8 GHz\n1,0,1,2,3,4\n0,0,5,6,7,8\n"
    bare = "X(m)\tY(m)\tREAL\tIMAGINARY\nFrequency, X, Y, 9e9, 9e9, 8e9, 8e9\n"
    bare += "Point 1 , 1, 0, 1, 2, 3, 4\nPoint 2 , 0, 0, 5, 6, 7, 8"
    for text in (named, bare):
        ds = opened(text, distance=1, polarization="x")
        assert ds.frequency.values.tolist() == [8e9, 9e9]
        assert ds.signal.values.ravel().tolist() == [7 + 8j, 3 + 4j, 5 + 6j, 1 + 2j]
    assert opened(named, distance=1, polarization="x", frequency="9 GHz").signal.size == 2
    with pytest.raises(xnfft.InputError, match="nearest is 9 GHz"):
        opened(named, distance=1, polarization="x", frequency="9.1 GHz")


@pytest.mark.parametrize("system", ["sphere", "cylinder"])
def test_curved_scans_sample_the_true_field(opened, system):
    antenna = Antenna()
    first, phi = (a.ravel() for a in np.meshgrid([0.0, 40, 110], [0.0, 75, 200]))
    radial, along_theta, along_phi = frame(np.radians(first if system == "sphere" else 90), np.radians(phi))
    points = 3 * radial + (system == "cylinder") * first[:, None] * [0, 0, 0.01]
    axes = (along_theta, along_phi) if system == "sphere" else (along_phi, -along_theta)
    lines = [("Theta [deg]" if system == "sphere" else "z [cm]") + ",Phi [deg],Pol [deg],Re [V/m],Im [V/m]"]
    for angle, axis in zip((0, 90), axes, strict=True):
        values = np.sum(antenna.near(points)[0] * axis, axis=1)
        lines += [f"{a},{b},{angle},{v.real},{v.imag}" for a, b, v in zip(first, phi, values, strict=True)]
    ds = opened("\n".join(lines), frequency=FREQUENCY, distance=3, boresight="-r")
    rows = listing(ds)
    assert (ds.sizes["position"], ds.sizes["polarization"]) == (9, 2)
    assert rows[:, 7] + 1j * rows[:, 8] == pytest.approx(np.sum(antenna.near(rows[:, 1:4])[0] * rows[:, 4:7], axis=1))
    assert (ds.nx * ds.x + ds.ny * ds.y + ds.nz * ds.z).max() < -2.99


def test_polarization_labels(opened):
    text = "x [m],y [m],pol,amp [V]\n0,0,H,1\n0,0,V,2\n1,0,v,4\n1,0,h,3\n"
    with pytest.raises(xnfft.InputError, match=r"line 2.*polarization=\{'H'"):
        opened(text, frequency=1e9, distance=1)
    ds = opened(text, frequency=1e9, distance=1, polarization={"H": "x", "V": "y"})
    assert (ds.magnitude.values.ravel().tolist(), ds.px.values.tolist()) == ([1, 2, 3, 4], [1, 0])
    assert opened(CLEAN, polarization="y").sizes["polarization"] == 1


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**16), st.sampled_from([None, "", "channel", "frequency", "position"]), st.integers(1, 3))
def test_csv_round_trip_keeps_samples_and_coherence(tmp_path_factory, seed, coherent_dims, channels):
    path, rng = tmp_path_factory.mktemp("csv") / "scan.csv", np.random.default_rng(seed)
    ds = sphere_campaign(Antenna(seed), coherent_dims, count=5, radii=(3, 3), channels=channels, frequency=[3e8, 4e8])
    ds["magnitude"] = ds.magnitude.where(rng.random(ds.magnitude.shape) > 0.2)
    ds.nfft.write(path)
    read = xnfft.open_dataset(path)
    assert listing(read) == pytest.approx(listing(ds))
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *rng.permutation(rows)]))
    xr.testing.assert_identical(*(own.drop_vars("time", errors="ignore") for own in (xnfft.open_dataset(path), read)))


def test_matlab_arrays(tmp_path):
    x, y, field = np.arange(3.0), np.arange(2.0), np.arange(12).reshape(2, 3, 2) * (1 + 2j)
    savemat(tmp_path / "a.mat", {"scan": {"x_mm": x, "Ey": field[..., 0], "y_mm": y}, "freq": 1e10, "note": "horn"})
    ds = xnfft.open_dataset(tmp_path / "a.mat", distance=1)
    assert ds.signal.values.ravel().tolist() == field[..., 0].ravel().tolist()
    assert ds.x.values.tolist() == [0, 0.001, 0.002] * 2
    savemat(tmp_path / "b.mat", {"x_mm": x, "Ey": field, "y_mm": y, "freq": [1e10, 2e10]})
    with pytest.raises(xnfft.InputError, match="either axis"):
        xnfft.open_dataset(tmp_path / "b.mat", distance=1)
    (tmp_path / "c.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:300])
    with pytest.raises(xnfft.InputError, match="truncated"):
        xnfft.open_dataset(tmp_path / "c.mat")

    with pytest.importorskip("h5py").File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        pairs = np.ascontiguousarray(field[..., 0].T).view([("real", float), ("imag", float)])
        file.update({"x_mm": x[:, None], "y_mm": y[:, None], "freq": [[1e10]], "Ey": pairs})
    with (tmp_path / "d.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "d.mat", distance=1), ds)


def test_touchstone_files(tmp_path):
    pytest.importorskip("skrf")
    for index in (1, 2, 10):
        sweep = "".join(f"{f} 0 0 {index} {f} -1 -1 0 0\n" for f in (9, 10))
        (tmp_path / f"p{index}.s2p").write_text(f"! 25 °C\n# GHz S RI R 50\n{sweep}", encoding="cp1252")
    (tmp_path / "where.csv").write_text("file,x [m],y [m],z [m]\np10.s2p,10,0,1\np1.s2p,1,0,1\np2.s2p,2,0,1\n")
    with pytest.raises(xnfft.InputError, match="positions="):
        xnfft.open_dataset(tmp_path / "p*.s2p")
    ds, points = xnfft.open_dataset(tmp_path / "where.csv", polarization="x"), [[x, 0, 1] for x in (1, 2, 10)]
    assert (ds.signal == ds.x + 1j * ds.frequency / 1e9).all()
    for positions in (tmp_path / "where.csv", points, {f"p{point[0]}.s2p": point for point in points}):
        xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "p*.s2p", positions=positions, polarization="x"), ds)
    both = xnfft.open_dataset(tmp_path / "where.csv", polarization={"S21": "x", "S12": "y"})
    assert (both.signal.where(both.py == 1, drop=True) == -1 - 1j).all()


def test_lens_horn_planes(shared):
    ds = xnfft.open_dataset(
        shared / "formats/lens-horn/*.txt",
        frequency="22.25 GHz",
        polarization="x",
        distance="50 mm",
        scale=(1, 1, 0.95),
    )
    assert np.unique(ds.z) == pytest.approx([0.05, 0.14, 0.24], abs=1e-6)
    assert np.unique(ds.coherence_group).size == 3
    case = listing(xnfft.open_dataset(shared / "cases/horn_three_planes.nc"))
    ours, theirs = np.sort(np.abs(ds.signal.values.ravel())), np.sort(case[:, 7])
    assert ours / ours.max() == pytest.approx(theirs / theirs.max(), rel=1e-3)


def test_measured_horn_has_its_beamwidths(shared):
    ds = xnfft.open_dataset(
        [shared / f"formats/horn-mat/{name}Polar_32.mat" for name in ("co", "cross")],
        polarization=["y", "x"],
        distance="130 mm",
        units={"length": "cm", "magnitude": "dB", "phase": "deg"},
    )
    assert (ds.sizes["position"], ds.sizes["polarization"], ds.coherent_dims) == (1024, 2, "position channel")
    co, angles = ds.isel(frequency=0, polarization=0, channel=0), np.radians(np.arange(-40, 40, 0.1))
    field = (10 ** (co.magnitude / 20) * np.exp(1j * np.radians(co.phase))).values
    cuts = [np.abs(np.exp(209.6j * np.outer(np.sin(angles), co[axis])) @ field) for axis in "xy"]
    assert sorted(0.1 * np.sum(cut > cut.max() / np.sqrt(2)) for cut in cuts) == pytest.approx([26, 30], abs=3)


@pytest.mark.parametrize("separator", ["\t", ";"])
@pytest.mark.parametrize("mark", [" ", "\xa0", "\u202f", "'"])
def test_thousands_that_are_set_apart(opened, separator, mark):
    rows = ["f [MHz]|x [mm]|y [mm]|z [mm]|level [dB]", *(f"2_450,5|{x}|0|1_250,25|-29,1" for x in ("-7,5", 0, "1_000"))]
    ds = opened("\n".join(rows).replace("|", separator).replace("_", mark), polarization="x")
    assert (ds.frequency.item(), *ds.x.values, ds.z.values[0]) == pytest.approx((2450.5e6, -0.0075, 0, 1, 1.25025))
    with pytest.raises(xnfft.InputError, match="line 5: 'Total'"):
        opened("\n".join([*rows, "Total|1|0|1|1"]).replace("|", separator).replace("_", mark), polarization="x")


@pytest.mark.parametrize("kind", ["datetime64[ns]", "datetime64[ms]", "timedelta64[us]"])
def test_matlab_keeps_times(opened, tmp_path, kind):
    times = (1_709_632_800_123_456_789 + 999_999_937 * np.arange(6)).astype("datetime64[ns]")
    times = (times if "date" in kind else times - times[0]).astype(kind)
    times[2] = "NaT"
    ds = opened(CLEAN).assign_coords(time=("position", times))
    ds.nfft.write(tmp_path / "scan.mat")
    xr.testing.assert_identical(xnfft.open_dataset(tmp_path / "scan.mat"), ds)
