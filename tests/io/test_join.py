import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import Antenna, sphere_campaign

import xnfft
from xnfft._datasets.campaign import read_campaign

WHOLE = sphere_campaign(Antenna(), count=6, channels=2, frequency=[3e8, 4e8])


def groups(ds):
    campaign = read_campaign(ds)
    return np.unique(campaign.groups[np.isfinite(campaign.samples)]).size


@pytest.mark.parametrize(("dim", "count"), [("frequency", 2), ("position", 4), ("polarization", 4)])
def test_halves_make_the_whole(dim, count):
    halves = [WHOLE.isel({dim: part}) for part in np.array_split(np.arange(WHOLE.sizes[dim]), 2)]
    joined = xnfft.join(halves, coherent=True)
    assert joined.broadcast_equals(WHOLE)
    assert groups(joined) == 2
    assert groups(xnfft.join(halves)) == count


def test_planes_polarizations_and_frequencies_at_once():
    cells = [(f, p, s) for f in (1, 0) for p in (0, 1) for s in (slice(3), slice(3, 6))]
    joined = xnfft.join(WHOLE.isel(frequency=f, polarization=p, position=s) for f, p, s in cells)
    assert joined.drop_vars("coherence_group").broadcast_equals(WHOLE)
    assert groups(joined) == 8


def test_units_and_time_conventions_may_differ():
    first, second = WHOLE.isel(position=slice(3)), WHOLE.isel(position=slice(3, 6))
    signal = 1e3 * second.magnitude * np.exp(-1j * np.radians(second.phase))
    other = second.drop_vars(["magnitude", "phase"]).assign(signal=signal.assign_attrs(units="mV/m"))
    other = other.assign_coords(x=(other.x * 100).assign_attrs(units="cm")).assign_attrs(time_convention="-jwt")
    other["frequency"] = ("frequency", [0.3, 0.4], {"units": "GHz"})
    joined, whole = read_campaign(xnfft.join([first, other])), read_campaign(WHOLE)
    assert joined.samples == pytest.approx(whole.samples)
    assert joined.sampling.positions == pytest.approx(whole.sampling.positions)
    with pytest.raises(xnfft.InputError, match="different things"):
        xnfft.join([first, second.assign(magnitude=second.magnitude.assign_attrs(units="dBm"))])


def test_scans_of_unlike_shape_and_coherence():
    paired = sphere_campaign(Antenna(), "channel", count=4, radii=(4,), channels=3, frequency=3e8)
    bare = sphere_campaign(Antenna(), "", count=5, channels=1, frequency=5e8).isel(polarization=0)
    joined = xnfft.join([WHOLE, paired, bare])
    assert int(joined.magnitude.count()) == 48 + 24 + 5
    assert groups(joined) == 2 + 8 + 5
    with pytest.raises(xnfft.InputError, match="same coherent_dims"):
        xnfft.join([WHOLE, paired], coherent=True)


def test_labels_are_shared_only_on_request():
    labelled = WHOLE.assign(coherence_group=("frequency", [7, 9]))
    halves = [labelled.isel(position=slice(3)), labelled.isel(position=slice(3, 6))]
    assert (groups(xnfft.join(halves)), groups(xnfft.join(halves, coherent=True))) == (4, 2)


def test_the_users_variables_survive():
    own = WHOLE.assign(temperature=("position", np.arange(6.0), {"units": "K"}), gain=3.0).assign_attrs(title="Horn")
    own = own.assign_coords(polarization=["theta", "phi"], position=np.arange(6) * 10).pint.quantify()
    joined = xnfft.join([own.isel(position=slice(2)), own.isel(position=slice(2, 6))], coherent=True)
    xr.testing.assert_identical(joined.temperature.reset_coords(drop=True), own.temperature.reset_coords(drop=True))
    assert (joined.title, float(joined.gain), joined.polarization.values.tolist()) == ("Horn", 3, ["theta", "phi"])
