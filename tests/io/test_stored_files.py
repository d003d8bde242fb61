"""Files that earlier versions wrote keep opening, and keep their meaning. Never rewrite them; add new ones.

The calibrated solution and the co-polar pattern hold the variables that 08f86e9 added. The others hold
physics.Antenna() with a box of 0.3 × 0.25 × 0.2 m. recorded.json has what each file held when it was written, and far
fields over THETA and PHI: the true one for a campaign, and its own for a solution or a pattern.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import xnfft
from xnfft._datasets.schema import VERSIONS

FOLDER = Path(__file__).parents[1] / "data" / "stored"
RECORDED = json.loads((FOLDER / "recorded.json").read_text(encoding="utf-8"))
THETA, PHI = [30, 90, 150], [0, 120, 240]


def summary(variable):
    """Its dimensions, its unit, and a sum that changes if values are lost, moved or conjugated."""
    values = variable.values.reshape(-1)
    if values.dtype.kind in "UO":
        content = " ".join(values)
    else:
        content = float(np.nansum((1 + 0.5j + np.arange(values.size) % 7) * values.astype(complex)).real)
    return [" ".join(variable.dims), variable.attrs.get("units"), content]


def far_field(ds):
    ds = ds.sel(theta=THETA, phi=PHI) if "e_theta" in ds else ds.nfft.far_field(THETA, PHI)
    return np.array([ds.e_theta.values, ds.e_phi.values]).reshape(-1)


def test_every_format_version_has_a_file():
    versions = {f"{kind}/{number}" for kind, newest in VERSIONS.items() for number in range(1, newest + 1)}
    assert {recorded["attrs"]["nfft_schema"] for recorded in RECORDED.values()} == versions


@pytest.mark.parametrize("name", RECORDED)
def test_a_stored_file_opens_whole(name):
    ds = xnfft.open_dataset(FOLDER / name)
    ds.nfft.validate()
    assert RECORDED[name]["attrs"].items() <= ds.attrs.items()
    for variable, (dims, unit, content) in RECORDED[name]["variables"].items():
        content = content if isinstance(content, str) else pytest.approx(content, rel=1e-9)
        assert summary(ds.variables[variable]) == [dims, unit, content], variable


@pytest.mark.parametrize("name", RECORDED)
def test_a_stored_file_gives_its_far_field(name):
    ds, recorded = xnfft.open_dataset(FOLDER / name), np.array(RECORDED[name]["far_field"]).view(complex)
    if name.startswith("campaign"):
        found, limit = far_field(ds.nfft.retrieve()), 1e-2
        found *= np.sign(np.vdot(found, recorded))
    else:
        found, limit = far_field(ds), 1e-8
    assert abs(found - recorded).max() < limit * abs(recorded).max()


def test_a_solution_from_before_findings_names_its_terms_and_gives_its_calibration():
    solution = xnfft.open_dataset(FOLDER / "solution-1-calibrated.nc")
    findings = solution.nfft.findings()
    assert findings.code[findings.action == "corrected"].tolist() == ["channels", "drift"]
    assert np.array_equal(solution.nfft.calibration().channel_phase, solution.channel_phase)
