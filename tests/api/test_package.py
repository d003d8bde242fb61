"""What importing the package does, and what it says when an extra is missing."""

import ast
import json
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import xnfft

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = [path.read_text(encoding="utf-8") for path in Path(xnfft.__file__).parent.rglob("*.py")]

LOADED = """
import json, sys
import xarray
before = set(sys.modules)
import xnfft
print(json.dumps(sorted({name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)))
"""

STATE = """
import json, logging, os, sys, warnings
import matplotlib, numpy, pint, xarray

def state():
    registry = pint.get_application_registry().get()
    return {
        "pint": [id(registry), registry.force_ndarray_like, registry.formatter.default_format, len(dir(registry))],
        "xarray": repr(dict(xarray.get_options())),
        "warnings": repr([warnings.filters, warnings.showwarning]),
        "environment": dict(os.environ),
        "matplotlib": [repr(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules],
        "numpy": repr([numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1][:4]]),
        "python": repr([sys.path, sys.excepthook, logging.root.handlers, logging.root.level]),
        "attributes": sorted(dir(xarray.Dataset)) + sorted(dir(xarray.DataArray)),
    }

state()
before = state()
import xnfft
print(json.dumps([before, state()]))
"""


def in_new_process(script):
    return json.loads(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)


def test_the_import_loads_nothing_heavy():
    loaded = set(in_new_process(LOADED))
    assert "xnfft" in loaded
    assert loaded.isdisjoint({"numba", "scipy", "pint", "matplotlib", "netCDF4", "jsonschema", "rich", "dask"})


def test_the_import_only_registers_the_accessor():
    before, after = in_new_process(STATE)
    after["attributes"].remove("nfft")
    assert after == before


def test_every_public_name_loads_and_is_documented():
    for module in (xnfft, xnfft.simulate, xnfft.formulations):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def normalized(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_the_required_dependencies_are_those_that_are_imported():
    modules = set()
    for node in (node for source in SOURCES for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            modules.update(name.partition(".")[0] for name in names)
    providers = packages_distributions()
    imported = {normalized(providers[name][0]) for name in modules - sys.stdlib_module_names - {"xnfft"}}
    # pint-xarray is there for the user's .pint.quantify(). Importing it would change pint's registry.
    assert imported | {"pint-xarray"} == set(map(normalized, PROJECT["dependencies"]))


def test_each_extra_that_an_error_names_exists():
    named = {extra for source in SOURCES for extra in re.findall(r'require\([^,]+, "(\w+)"', source)}
    assert named == PROJECT["optional-dependencies"].keys() - {"test", "docs", "dev"}


def workbook(folder):
    with zipfile.ZipFile(folder / "scan.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/workbook.xml", "")
    xnfft.open_dataset(folder / "scan.xlsx")


def touchstone(folder):
    (folder / "a.s2p").write_text("# GHz S RI R 50\n10 0 0 1 0 1 0 0 0\n")
    xnfft.open_dataset([folder / "a.s2p"], positions=[[0, 0, 0.1]], polarization="x")


def matlab(folder):
    (folder / "scan.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM".ljust(900, b"\0"))
    xnfft.open_dataset(folder / "scan.mat")


def mesh(folder):
    (folder / "body.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    xnfft.Mesh(folder / "body.obj", units="m")


def chunks(folder):
    xnfft.open_dataset(Path(__file__).parents[1] / "data" / "stored" / "campaign-1.nc", chunks={"frequency": 1})


def cuda(folder):
    xnfft.load_demo()[0].nfft.retrieve(device="cuda")


@pytest.mark.parametrize(
    ("use", "module", "extra"),
    [
        (workbook, "openpyxl", "formats"),
        (touchstone, "skrf.io.touchstone", "formats"),
        (matlab, "h5py", "formats"),
        (mesh, "trimesh", "mesh"),
        (chunks, "dask", "dask"),
        (cuda, "cupy", "gpu"),
    ],
)
def test_a_missing_extra_names_its_install_command(use, module, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xnfft.UnavailableError, match=re.escape(f'pip install "xnfft[{extra}]"')):
        use(tmp_path)
