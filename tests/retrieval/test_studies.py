"""Published methods on antenna data, comparisons and success rates."""

import numpy as np
import pytest
import xarray as xr
from physics import Antenna, sphere_campaign

import xnfft
from xnfft._datasets.campaign import read_campaign
from xnfft._retrieval import retrieve
from xnfft._retrieval.method_inputs import derivative_operator
from xnfft._retrieval.setup.request import make_request
from xnfft._retrieval.setup.setup import set_up

pytestmark = pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
ANTENNA = Antenna(size=(0.4, 0.3, 0.2))


@pytest.fixture(scope="module")
def partial():
    return sphere_campaign(ANTENNA, "channel", count=70, snr=90)


@pytest.fixture(scope="module")
def magnitudes():
    return sphere_campaign(ANTENNA, "", count=100, radii=(1.5, 3.0), channels=1, snr=90)


@pytest.mark.parametrize("engine", ["dense", "direct"])
@pytest.mark.parametrize("coherent_dims", [None, "polarization channel"])
def test_linearized_as_published(coherent_dims, engine):
    ds = sphere_campaign(ANTENNA, coherent_dims, count=50, snr=90)
    solution = ds.nfft.retrieve("linearized", refine=False, engine=engine)
    assert ANTENNA.deviation(solution, fit_scale=coherent_dims is not None) < -45


def test_earlier_solution_with_other_sources_is_a_start(partial, magnitudes):
    earlier = partial.nfft.retrieve(sources=xnfft.SphericalWaves())
    assert ANTENNA.deviation(magnitudes.nfft.retrieve("fienup", init=earlier, iterations=0, refine=False)) < -35
    solution = magnitudes.nfft.retrieve(init=earlier)
    assert ANTENNA.deviation(solution) < -35
    again = magnitudes.nfft.retrieve("fienup", init=solution.coefficients, iterations=0, refine=False, basis="sources")
    np.testing.assert_allclose(abs(again.coefficients), abs(solution.coefficients))


def test_derivative_operator_against_displaced_scans(magnitudes):
    derivative = derivative_operator(set_up(read_campaign(magnitudes), 0, make_request()), np.array([0, 2]))
    for rows, axis in zip(np.split(derivative, 2), "xz", strict=True):
        moved = (
            magnitudes.assign_coords({axis: magnitudes[axis].copy(data=magnitudes[axis] + h)}) for h in (1e-5, -1e-5)
        )
        ahead, behind = (set_up(read_campaign(ds), 0, make_request()).block.matrix for ds in moved)
        assert np.linalg.norm(rows - (ahead - behind) / 2e-5) < 1e-6 * np.linalg.norm(rows)


@pytest.mark.parametrize("measured", [False, True])
def test_spatial_derivative_repairs_a_wrong_start(magnitudes, measured):
    points, directions = (np.stack([magnitudes[p + a] for a in "xyz"], axis=-1) for p in ("", "p"))

    def size(offset):
        return abs(np.sum(ANTENNA.near(points.reshape(200, 1, 3) + offset)[0] * directions.reshape(200, 2, 3), axis=-1))

    slopes = [(size(step) - size(-step)) / 2e-2 for step in 1e-5 * np.eye(3)]
    derivatives = xr.DataArray(slopes, dims=("axis", "position", "polarization"), attrs={"units": "V/m/mm"})
    wrong = Antenna(size=ANTENNA.size)
    wrong.moments[0] *= 1.5
    start = sphere_campaign(wrong, count=50).nfft.retrieve()
    options = {"derivatives": derivatives if measured else None, "regularization": -50, "iterations": 500}
    solution = magnitudes.nfft.retrieve("spatial-derivative", init=start, refine=False, **options)
    assert ANTENNA.deviation(solution) < ANTENNA.deviation(start) - 10 and solution.residual < -35
    with pytest.raises(xnfft.InputError, match="DataArray"):
        magnitudes.nfft.retrieve("spatial-derivative", derivatives=derivatives.isel(position=slice(5)))


def test_zeros_silence_the_side_that_was_not_scanned(partial):
    half = partial.isel(position=slice(35))
    behind = []
    for zeros in (False, True):
        solution = half.nfft.retrieve("linearized", refine=False, zeros=zeros)
        behind.append(solution.nfft.far_field([160, 180], [0, 90]).directivity.max())
    assert behind[1] < behind[0] - 15
    with pytest.raises(xnfft.InputError, match="open scan"):
        partial.nfft.retrieve("linearized", zeros=True)


def test_compare_equals_single_runs(partial, monkeypatch):
    own = xnfft.formulations.MagnitudeFit() + xnfft.formulations.ConjugateProducts()
    methods = {"linearized": {}, "f1": {"method": "linear-combinations", "combinations": "f1"}, "own": own}
    single = partial.nfft.retrieve(own, refine=False, iterations=30)
    monkeypatch.setattr(retrieve, "set_up", None)
    found = partial.nfft.compare(methods=methods, refine=False, iterations=30)
    assert list(found.method.values) == list(methods) and found.residual.dims == ("method", "frequency")
    np.testing.assert_allclose(found.coefficients.sel({"method": "own"}), single.coefficients)
    assert ANTENNA.deviation(found.sel({"method": "linearized"})) < -20 and '"f1"' in found.options.values[1]
    assert single.attrs["method"] == "MagnitudeFit(exponent=1.0) + ConjugateProducts()"


@pytest.mark.parametrize(
    ("methods", "arguments", "message"),
    [
        (["fienup", "phase-only"], {}, "needs full phase"),
        (["fienup"], {"exponent": 1}, "Unknown argument"),
        (["fienup", "fienup"], {}, "repeats"),
        ({"fienup": {"engine": "direct"}}, {}, "share one operator"),
        ([], {}, "list of names"),
    ],
)
def test_compare_refusals(partial, methods, arguments, message):
    with pytest.raises(xnfft.InputError, match=message):
        partial.nfft.compare(methods, **arguments)


def test_success_rates_show_the_thresholds():
    study = xnfft.success_rates(["linearized"], [1.2, 1.5], unknowns=30, trials=6, channels=3, refine=False)
    assert study.deviation.dims == ("method", "ratio", "trial") and study.success_rate.values.tolist() == [[0, 1]]
    noisy = xnfft.success_rates("linearized", 4, trials=3, channels="all", frequencies=2, snr=30, refine=False)
    assert -36 < noisy.deviation.mean() < -22


def test_success_rates_on_workers_are_identical():
    distributed = pytest.importorskip("distributed")
    arguments = {"methods": ["wirtinger-flow", "fienup"], "ratios": [2, 6], "trials": 6, "refine": False}
    arguments |= {"iterations": 40, "init": "random"}
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None, set_as_default=False) as client:
        xr.testing.assert_identical(xnfft.success_rates(client=client, **arguments), xnfft.success_rates(**arguments))


def test_compare_finds_the_box_as_retrieve_does(partial):
    bare = partial.drop_vars(["aut_size", "aut_center"])
    found = bare.nfft.compare(["linearized"], prior="white").sel({"method": "linearized"})
    assert ANTENNA.deviation(found) < -35
