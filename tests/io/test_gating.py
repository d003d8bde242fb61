"""Time gating, against closed forms and NEC-2."""

import re
import shutil
import warnings

import numpy as np
import pytest
from nec_sweep import nec_sweep

import xnfft

C = 299792458.0
SWEEP = np.linspace(2e9, 4e9, 81)
POINTS = np.column_stack([np.linspace(-1, 1, 21), np.zeros(21), np.full(21, 0.5)])
CABLE = 7e-9


def wave(source, frequencies=SWEEP):
    distances = np.linalg.norm(POINTS - source, axis=1)
    return np.exp(-2j * np.pi * frequencies[:, None] * (distances / C + CABLE)) / distances


def scan(frequencies=SWEEP, image=(0, 0, -2.5), **arguments):
    signal = wave([0, 0, 0], frequencies) + wave(image, frequencies)
    return xnfft.campaign(frequency=frequencies, position=POINTS, polarization=[0, 1, 0], signal=signal, **arguments)


def error(ds, truth):
    """In dB, for each frequency."""
    apart = (ds.signal.values.reshape(truth.shape) - truth).reshape(len(truth), -1)
    return 10 * np.log10(np.nanmean(abs(apart) ** 2, axis=1) / np.mean(abs(truth.reshape(apart.shape)) ** 2, axis=1))


def test_the_response_shows_each_arrival():
    response = scan().nfft.delay_response()
    assert [response.peak_delay, response.period, response.resolution] == pytest.approx([7, 40, 0.5], abs=0.04)
    assert response.level.sel(delay=slice(10, None)).idxmax() == pytest.approx(7 + 2.25 / C * 1e9, abs=1)
    assert response.level.sel(delay=slice(20, None)).max() < -55
    assert scan().nfft.delay_response(follow=False).peak_delay == pytest.approx(7 + 0.55 / C * 1e9, abs=0.2)


def test_the_direct_wave_is_kept_to_the_ends_of_the_band():
    with warnings.catch_warnings(action="error"):
        gated = scan().nfft.gate(span="4 ns")
    assert error(gated, wave([0, 0, 0])).max() < -60
    by_path = scan().nfft.gate("1.5 m", "2.7 m")
    assert error(by_path, wave([0, 0, 0])).max() < -60


def test_any_order_convention_and_missing_values():
    keep = np.random.default_rng(0).permutation(81)[:78]
    ds = scan().isel(frequency=keep)
    ds = ds.assign(signal=ds.signal.conj().assign_attrs(units="V/m")).assign_attrs(time_convention="-jwt")
    ds.signal[[5, 20], 3] = ds.signal[:, 7] = np.nan
    gated = ds.nfft.gate(span="4 ns")
    np.testing.assert_array_equal(gated.signal.isnull(), ds.signal.isnull())
    assert error(gated, wave([0, 0, 0])[keep]).max() < -55


@pytest.mark.parametrize(
    ("ds", "arguments", "message"),
    [
        (scan(SWEEP[::4]), {"span": "4 ns"}, "too coarse.*scan itself reaches"),
        (scan(), {"start": "12 ns", "stop": "18 ns"}, "strongest arrival, at .* outside"),
        (scan(), {"start": "3 ns", "stop": "14.5 ns"}, "cuts through a response"),
    ],
)
def test_warnings(ds, arguments, message):
    with pytest.warns(xnfft.XnfftWarning) as caught:
        ds.nfft.gate(**arguments)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("change", "span", "message"),
    [
        (lambda ds: ds, 4, "bare number is in seconds"),
        (lambda ds: ds, "0.1 ns", "resolves only 0.5 ns"),
        (lambda ds: ds, "4 GHz", "one time or one length"),
        (lambda ds: ds, None, "Give start and stop"),
        (lambda ds: ds.isel(frequency=slice(4)), "4 ns", "at least 8"),
        (lambda ds: scan(np.geomspace(2e9, 4e9, 81)), "4 ns", "evenly spaced"),
        (lambda ds: ds.nfft.reduce_coherence("none"), "4 ns", "phases that agree"),
        (lambda ds: ds.nfft.reduce_coherence("channel"), "4 ns", "phases that agree"),
        (lambda ds: ds.nfft.reduce_coherence("position"), "4 ns", "no peak"),
    ],
)
def test_bad_input_is_named(change, span, message):
    with pytest.raises(xnfft.InputError, match=message):
        change(scan()).nfft.gate(span=span)


def test_the_plot_shades_the_gate():
    ax = scan().nfft.plot.delay_response(gate="4 ns")
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == pytest.approx((5, 4), abs=0.05)
    delays, levels = ax.lines[0].get_data()
    assert delays[levels.argmax()] == pytest.approx(7, abs=0.05)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="needs nec2c")
def test_a_wall_is_gated_out_of_a_nec_sweep():
    sweep = np.linspace(200e6, 500e6, 31)
    free, echoing = nec_sweep(None, sweep), nec_sweep(4.0, sweep)
    noise = np.random.default_rng(0).normal(size=(*free.signal.shape, 2)) @ [1, 1j] * 0.5**0.5
    echoing.signal.values += noise * abs(free.signal).max().item() * 10 ** (-50 / 20)
    with pytest.warns(xnfft.XnfftWarning, match="band's edges"):
        gated = echoing.nfft.gate("-8 ns", "12 ns")
    before, after = (error(ds, free.signal.values) for ds in (echoing, gated))
    assert before.min() > -16
    assert after.max() < -30
    assert after[4:-4].max() < -40
    assert (after < np.maximum(gated.gate_error.values, after.min()) + 4).all()  # the noise sets a floor
    truth, found = (ds.isel(frequency=[10]).nfft.retrieve() for ds in (free, gated))
    assert found.nfft.deviation(truth).max_deviation < -40
    assert found.reliable.item()

    # A gate that cuts off the antenna's ringing leaves a wrong field that fits well.
    with pytest.warns(xnfft.XnfftWarning, match="cuts through"):
        short = echoing.nfft.gate("-8 ns", "2 ns")
    with pytest.warns(xnfft.UnreliableWarning, match="time gate"):
        wrong = short.isel(frequency=[10]).nfft.retrieve()
    assert wrong.residual < -30
    assert wrong.error_estimate == pytest.approx(wrong.nfft.deviation(truth).max_deviation, abs=4)


@pytest.mark.filterwarnings("ignore::xnfft.XnfftWarning")
def test_the_gate_s_error_is_not_lost(tmp_path):
    once = scan().nfft.gate("6 ns", "7.6 ns")
    twice = once.nfft.gate(span="12 ns")
    assert (twice.gate_error > once.gate_error - 0.1).all() and "; then" in twice.gate
    for kept in (once, once.isel(frequency=[3]), once.set_coords("gate_error")):
        kept.assign(temperature=("position", np.arange(21.0), {"units": "degC"})).nfft.write(tmp_path / "gated.csv")
        read = xnfft.open_dataset(tmp_path / "gated.csv")
        assert read.gate_error.dims == ("frequency",) and read.temperature.values.tolist() == list(range(21))
        np.testing.assert_allclose(read.gate_error, kept.gate_error)
    both = xnfft.join([once, scan().nfft.gate(span="4 ns").assign_coords(y=once.y + 0.05)]).isel(frequency=[3])
    solution = both.nfft.retrieve(sources=xnfft.Dipoles(xnfft.Box([0.02] * 3)), calibrate=False)
    assert solution.gate_error.max() == once.gate_error[3] <= solution.error_estimate
