"""Patterns, figures and files of a batch, and of samples on a grid."""

import pytest
import xarray as xr
from retrieval.test_batches import ANTENNAS, QUICK, beams, solution  # noqa: F401
from retrieval.test_scan_dimensions import sphere  # noqa: F401

import xnfft


def test_patterns_and_figures(solution):  # noqa: F811
    one = solution.isel(frequency=[0])
    pattern, figures = one.nfft.far_field(range(0, 181, 10), range(0, 360, 10)), one.nfft.figures()
    assert pattern.e_theta.dims == ("beam", "frequency", "theta", "phi")
    for name in ANTENNAS:
        assert figures.directivity.sel(beam=name) == one.sel(beam=name).nfft.figures().directivity
    assert (pattern.nfft.deviation(one.isel(beam=[1, 0])).max_deviation < -100).all()
    assert (pattern.nfft.deviation(one.sel(beam="left")).max_deviation < -100).values.ravel().tolist() == [True, False]


@pytest.mark.parametrize("suffix", ["nc", "mat"])
def test_files(solution, sphere, tmp_path, suffix):  # noqa: F811
    for ds in (solution, sphere, sphere.nfft.retrieve(**QUICK)):
        ds.nfft.write(tmp_path / f"a.{suffix}")
        xr.testing.assert_equal(xnfft.open_dataset(tmp_path / f"a.{suffix}"), ds)
