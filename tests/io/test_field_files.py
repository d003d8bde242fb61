import numpy as np
import pytest
from physics import Antenna, C, frame, spiral

import xnfft
from xnfft._api.cli.main import main
from xnfft._datasets.campaign import read_campaign

ANTENNA = Antenna()
POINTS = np.array([[x, y, 2.0] for y in (-0.5, 0.5) for x in (-1, 0, 1)])


def rows(points, *fields, separator=" "):
    table = np.hstack([points, *(np.ascontiguousarray(field).view(float) for field in fields)])
    return [separator.join(f"{value:.12E}" for value in row) for row in table]


def check(path, lines, field=0, count=18, **options):
    """The file's samples are those of the antenna's true field."""
    path.write_text("\n".join(lines) + "\n")
    campaign = read_campaign(xnfft.open_dataset(path, **options))
    assert (campaign.samples.size, campaign.unit) == (count, ("V/m", "A/m")[field])
    assert np.unique(campaign.groups).size == campaign.frequencies.size
    for frequency, samples in zip(campaign.frequencies, campaign.samples, strict=True):
        truth = ANTENNA.near(campaign.sampling.positions, frequency)[field]
        assert samples == pytest.approx(np.sum(truth * campaign.sampling.polarizations, axis=1))


def feko_block(frequency, system, axes, letter, body, extra=()):
    components = [letter + ("r" if axis == "Radius" else axis.lower()) for axis in axes]
    names = [*axes, *(f"{part}({component})" for component in components for part in ("Re", "Im"))]
    sizes = [f"#No. of {axis} Samples: {size}" for axis, size in zip(axes, (3, 2, 1), strict=True)]
    header = [f"#Frequency: {frequency:.8E}", f"#Coordinate System: {system}", *extra, *sizes]
    return ["", *header, "#No. of Header Lines: 1", "# " + " ".join(f'"{name}"' for name in names), *body]


@pytest.mark.parametrize(("field", "title"), [(0, "Electric"), (1, "Magnetic")])
def test_feko_cartesian_blocks(tmp_path, field, title):
    lines = [f"##File Type: {title} near field", "##File Format: 8", "** exported"]
    for frequency in (4e8, 3e8):
        body = rows(POINTS, ANTENNA.near(POINTS, frequency)[field])
        lines += feko_block(frequency, "Cartesian", "XYZ", "EH"[field], body)
    check(tmp_path / "field", lines, field, 36)
    check(tmp_path / "field", lines, field, 12, frequency="400 MHz", polarization=["x", "y"])
    with pytest.raises(xnfft.InputError, match="declares 6"):
        check(tmp_path / "field", lines[:-2])


def test_feko_spheres_local_frames_and_configurations(tmp_path):
    angles = np.array([[3, theta, phi] for theta in (0, 70) for phi in (0, 50, 190)], dtype=float)
    axes = np.stack(frame(*np.radians(angles[:, 1:].T)), axis=1)
    body = rows(angles, np.einsum("nij,nj->ni", axes, ANTENNA.near(3 * axes[:, 0])[0]))
    lines = ["##File Type: Electric near field"]
    lines += feko_block(C, "Spherical", ("Radius", "Theta", "Phi"), "E", body, ["#Configuration Name: A"])
    turn, origin = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]), np.array([1, 0.5, 0])
    local = ["#Configuration Name: B", "#Origin: (1, 0.5, 0)", "#U-Vector: (0, 1, 0)", "#V-Vector: (0, 0, 1)"]
    lines += feko_block(
        C, "Cartesian", "UVN", "E", rows(POINTS, ANTENNA.near(POINTS @ turn + origin)[0] @ turn.T), local
    )
    with pytest.raises(xnfft.InputError, match="request="):
        check(tmp_path / "field", lines)
    for request in "AB":
        check(tmp_path / "field", lines, request=request)


def test_a_magnetic_scan_gives_the_true_pattern(tmp_path):
    antenna, points = Antenna(size=(0.2, 0.2, 0.2)), 3 * spiral(50)[0]
    header = "x[m] y[m] z[m] " + " ".join(f"H{axis}{part}[A/m]" for axis in "xyz" for part in ("Re", "Im"))
    (tmp_path / "h.txt").write_text("\n".join([header, *rows(points, antenna.near(points, 2e8)[1])]))
    ds = xnfft.open_dataset(tmp_path / "h.txt", frequency=2e8, aut_size=antenna.size, aut_center=antenna.center)
    assert antenna.deviation(ds.nfft.retrieve(), fit_scale=False) < -40


def test_cst_text(tmp_path):
    header = "x [mm] y [mm] z [mm] " + " ".join(f"E{axis}{part} [V/m]" for axis in "xyz" for part in ("Re", "Im"))
    lines = [header, "-" * 90, *rows(1000 * POINTS, ANTENNA.near(POINTS)[0])]
    check(tmp_path / "e-field.txt", lines, frequency=C)
    with pytest.raises(xnfft.InputError, match="frequency="):
        check(tmp_path / "e-field.txt", lines)


def test_hfss_field_export(tmp_path):
    grid = "Grid Output Min: [-1000mm -500mm 2000mm] Max: [1000mm 500mm 2000mm] Grid Size: [1000mm 1000mm 0mm]"
    title, field = 'X, Y, Z, Complex Vector data "<Ex,Ey,Ez>"', ANTENNA.near(POINTS)[0]
    check(tmp_path / "field", [grid, title, *rows(POINTS, field)], frequency=C)
    check(tmp_path / "field", [grid + ' Unit: "mm"', title, *rows(1000 * POINTS, field)], frequency=C)
    with pytest.raises(xnfft.InputError, match="not a complex field"):
        check(tmp_path / "field", [grid, 'X, Y, Z, Vector data "Vector_E"', "0 0 1 1 2 3"], frequency=C)


def test_hfss_near_field_data(tmp_path):
    lines = ["#Index, X, Y, Z, " + ", ".join(f"{f}{axis}(real, imag)" for f in "EH" for axis in "xyz"), "Frequencies 2"]
    for frequency, text in ((3e8, "3.0e+08"), (4e8, "0.4GHz")):
        body = rows(POINTS, *ANTENNA.near(POINTS, frequency), separator=", ")
        lines += [f"Frequency {text}", *(f"{index}, {row}" for index, row in enumerate(body, 1))]
    check(tmp_path / "field", lines, count=36)
    (tmp_path / "h").write_text("\n".join(lines))
    assert xnfft.open_dataset(tmp_path / "h", field="H").signal.units == "A/m"
    with pytest.raises(xnfft.InputError, match="has 5 rows"):
        check(tmp_path / "field", lines[:-1])


def test_convert_and_info(tmp_path, capsys):
    for name in "ab":
        (tmp_path / f"{name}.txt").write_text("0\t0\t-30,5\t10\n5\t0\t-31,5\t20\n")
    flags = "--columns x,y,level,phase --units length=mm,magnitude=dB,phase=deg --frequency 10GHz --polarization y"
    flags += " --distance 5cm,7cm --offset -2.5mm,0,0 --aut-size 1cm 1cm 0 --time-convention -jwt"
    files, output = [str(tmp_path / name) for name in ("a.txt", "b.txt")], str(tmp_path / "scan.nc")
    assert main(["convert", *files, *flags.split()]) == 1
    assert main(["convert", *files, *flags.split(), "-o", output, "--to", "classic"]) == 0
    ds = xnfft.open_dataset(output)
    assert (ds.z.values.tolist(), ds.x.values[0], ds.phase.values.flat[0]) == ([0.05, 0.05, 0.07, 0.07], -0.0025, -10)
    assert main(["convert", output, str(tmp_path / "scan.csv")]) == main(["info", str(tmp_path / "scan.csv")]) == 0
    assert "2 groups of 2" in capsys.readouterr().out
    assert main(["info", files[0], "--columns", "x [m],y [m],level [dB],"]) == 1
    errors = capsys.readouterr().err
    assert all(flag in errors for flag in ("--frequency ", "--distance ", "--polarization "))


def test_every_shared_file_opens(shared):
    plane = {"distance": 0.1, "units": {"length": "cm"}}
    needs = {
        "*GRASP*.cut": {"frequency": [1e9, 2e9, 3e9]},
        "*.cut": {"frequency": 1e9},
        "*champ3.sph": {"frequency": np.linspace(4e9, 6e9, 10)},
        "*.grd": plane,
        "*.mat": plane | {"polarization": "y", "units": {"length": "cm", "magnitude": "dB", "phase": "deg"}},
        "K-band*": {"polarization": "x"},
    }
    paths = [path for path in shared.glob("formats/*/*") if not path.name.lower().startswith(("license", "readme"))]
    # These are compared with each other in test_far_field_text.py, or hold no field.
    paths = [
        path
        for path in paths
        if path.parent.name not in ("cst-text", "grasp-grids", "hfss-report", "nsi-azel", "others")
    ]
    assert len(paths) >= 26
    for path in paths:
        xnfft.open_dataset(path, **next((own for name, own in needs.items() if path.match(name)), {})).nfft.validate()
