"""The examples in the README and on every page of the manual run, and the manual knows every stored variable."""

import json
import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from physics import Antenna, sphere_campaign

import xnfft
from xnfft import simulate
from xnfft._api.cli.main import main
from xnfft._instrument.table import TERMS
from xnfft._io import registry
from xnfft._solvers.methods import table

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_examples(page):
    """Each example continues from those above it."""
    names, examples = {}, blocks(page, "python")
    assert examples
    with warnings.catch_warnings():
        for number, example in enumerate(examples, 1):
            exec(compile(example, f"{page}, example {number}", "exec"), names)
    plt.close("all")
    return names


PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def test_the_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    antenna = Antenna(size=(0.06, 0.06, 0.04), center=(0, 0, 0))
    sphere_campaign(antenna, channels=1, frequency=2e9).nfft.write("scan.csv")
    Path("limits.csv").write_text("Winkel;oben;unten\n0;0,5;\n180;0,5;\n")
    simulate.dipole_array(frequency=2e9, position=[(0, 0, 0)], direction=(0, 0, 1)).nfft.to_netcdf("standard.nc")
    given = set(tmp_path.iterdir())
    for command in "".join(blocks("docs/command-line.md", "sh")).splitlines():
        assert main(shlex.split(command)[1:]) == 0, command
    written = {path.name for path in set(tmp_path.iterdir()) - given}
    assert written == {"solution.nc", "figures.csv", "pattern.cut", "report.html"}
    printed = capsys.readouterr().out
    assert all(re.search(rf"{name} +-?[\d.]+ ± [\d.]+ dB", printed) for name in ("directivity", "peak_gain"))


def test_the_citation_has_the_version():
    assert f"\nversion: {xnfft.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("schema", sorted((ROOT / "schemas").glob("*.json")), ids=lambda path: path.stem)
def test_the_data_model_lists_every_variable(schema):
    kind = schema.stem.partition("-")[0].capitalize()
    section = (ROOT / "docs/data-model.md").read_text(encoding="utf-8").split(f"\n## {kind}\n")[1].split("\n## ")[0]
    variables = json.loads(schema.read_text(encoding="utf-8"))["properties"]["variables"]["properties"]
    assert [name for name in variables if f"`{name}`" not in section] == []


@pytest.fixture(scope="module")
def extensions():
    """What the architecture page defines, and its lines for the table of methods and the table of formats."""
    names = run_examples("docs/architecture.md") | vars(table) | vars(registry)
    return names, *(eval(f"{{{line}}}", names) for line in blocks("docs/architecture.md", "text"))


def test_a_solver_is_added_as_described(extensions, monkeypatch):
    monkeypatch.setattr(table, "_TABLE", table._TABLE | extensions[1])
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(80, 10)).view(complex), rng.normal(size=10).view(complex)
    assert xnfft.solve(A, abs(A @ x), method="relaxed-projections", step=1.2, refine=False).residual < -100


def test_a_source_model_is_added_as_described(extensions):
    wire = Antenna(size=(0.1, 0.1, 0.6))
    wire.positions[:, :2], wire.moments[:, :2] = wire.center[:2], 0
    solution = sphere_campaign(wire, "channel", count=30).nfft.retrieve(sources=extensions[0]["Wire"]())
    assert wire.deviation(solution) < -50
    assert "Wire()" in solution.options


def test_a_term_is_added_as_described(extensions, monkeypatch):
    monkeypatch.setitem(TERMS, "stretch", extensions[0]["Stretch"])
    ds = sphere_campaign(Antenna(), channels=1, radii=(2, 3))
    solution = ds.assign_coords(x=ds.x.copy(data=ds.x.values / 1.02)).nfft.retrieve()
    assert solution.calibrated.item() == "stretch"
    assert solution.stretch.item() == pytest.approx(0.06, rel=0.05)


def test_a_format_is_added_as_described(extensions, tmp_path, monkeypatch):
    last = registry.FORMATS["csv"]
    monkeypatch.delitem(registry.FORMATS, "csv")
    for name, entry in (extensions[2] | {"csv": last}).items():
        monkeypatch.setitem(registry.FORMATS, name, entry)
    (tmp_path / "a.scan").write_text("Robot scan\n2\n0 0 90 -31\n15 0 90 -32.5\n")
    ds = xnfft.open_dataset(tmp_path / "a.scan", frequency="10 GHz", polarization="x")
    assert (ds.magnitude.values.ravel().tolist(), ds.magnitude.units) == ([-31, -32.5], "dBm")
