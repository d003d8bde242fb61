import numpy as np
import pytest
import ranges
from physics import codes

from xnfft._datasets.campaign import read_campaign
from xnfft._instrument.accidents import without_accidents

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xnfft.UnreliableWarning")


def with_samples(ds, samples):
    return ds.assign(signal=ds.signal.copy(data=samples))


def lost(ds):
    found = without_accidents(read_campaign(ds), all_kinds=True).lost
    return {code: places.tolist() for own in found.values() for code, places in own.items()}


@pytest.fixture(scope="module", params=["sphere", "planes"])
def clean(request):
    return ranges.measure(request.param, 5, chamber=False)[0]


@pytest.mark.parametrize("span", [(0.8, 1), (0, 0.3), (0.4, 0.6)])
def test_a_dead_stretch_is_found_wherever_it_lies(clean, span):
    samples, (start, stop) = clean.signal.values.copy(), (int(share * len(clean.signal)) for share in span)
    samples[start:stop] = 5e-4 * ranges.gaussian(np.random.default_rng(0), stop - start, 2)
    found = lost(with_samples(clean, samples))
    assert set(range(2 * start, 2 * stop)) <= set(found["dead"]) and len(found["dead"]) < 2 * (stop - start) + 20


def test_a_frozen_receiver_keeps_its_last_true_reading(clean):
    samples = clean.signal.values.copy()
    samples[300:330] = samples[299]
    assert lost(with_samples(clean, samples)) == {"frozen": list(range(600, 660))}


@pytest.mark.parametrize(("unit", "code"), [("V/m", 9.9e37), ("dB", 9.9e37), ("dB", 999.0)])
def test_an_overload_code_is_missing_in_any_unit(clean, unit, code):
    magnitudes = abs(clean.signal.values) if unit == "V/m" else 20 * np.log10(abs(clean.signal.values))
    magnitudes[40, 1] = magnitudes[41, 0] = code
    ds = clean.drop_vars("signal").assign(magnitude=(clean.signal.dims, magnitudes, {"units": unit}))
    assert lost(ds) == {"overload": [81, 82]}


@pytest.mark.parametrize("seed", range(6))
def test_fading_rounding_and_constant_samples_are_no_accident(clean, seed):
    rng, samples = np.random.default_rng(seed), clean.signal.values
    order = np.argsort(clean.z.values, kind="stable")  # ring by ring, so that the weak side comes in one stretch
    noisy = samples + 10 ** -rng.uniform(0.7, 3) * ranges.gaussian(rng, *samples.shape)
    rounded = 10 ** (np.round(20 * np.log10(abs(noisy)) / 3) * 3 / 20) + 0j
    for values in (noisy, rounded, np.ones_like(samples)):
        assert lost(with_samples(clean, values).isel(position=order)) == {}


def test_the_valid_region_shrinks_with_a_source_that_dies():
    ds, _ = ranges.measure("sphere", 5, chamber=False)
    samples = ds.signal.values.copy()
    samples[672:] = 5e-4 * ranges.gaussian(np.random.default_rng(0), 168, 2)
    solution = with_samples(ds, samples).nfft.retrieve()
    assert codes(solution, "left out") == {"dead"} and solution.outlier.values[0, 672:].all()
    assert solution.nfft.far_field(theta=90, phi=[140, 320]).valid.values.ravel().tolist() == [True, False]
    assert not with_samples(ds, samples).nfft.retrieve(calibrate=False).outlier.any()


@pytest.mark.parametrize("phase", [True, False])
def test_a_constant_signal_is_not_reliable(phase):
    ds = ranges.measure("sphere", 5, phase, chamber=False)[0].isel(position=slice(None, None, 4))
    assert not with_samples(ds, np.ones_like(ds.signal.values)).nfft.retrieve(restarts=1).reliable.item()
