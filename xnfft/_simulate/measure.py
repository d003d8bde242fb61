"""What a scan would record of an antenna."""

import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch, Member
from xnfft._datasets.campaign import Campaign, frequency_index
from xnfft._datasets.plain import like
from xnfft._datasets.schema import kind_of
from xnfft._datasets.solution import Radiator, Solution, read_solution
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Engine, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._forward.probes.receivers import receivers_for
from xnfft._forward.sources.ground import check_ground
from xnfft._forward.sources.images import with_images
from xnfft._simulate import arguments
from xnfft._simulate.antennas import box_around, box_coords
from xnfft._simulate.coherence import scrambled, without_samples
from xnfft._simulate.faults import TRUTH_SOURCE, draw_faults
from xnfft._simulate.scans import read_scan
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_decibels, format_frequency
from xnfft._version import __version__

# Well below any noise that is worth simulating.
_ACCURACY = 1e-6


def measure(
    antenna: xr.Dataset,
    scan: xr.Dataset,
    *,
    probe: Any = None,
    ground: Any = None,
    snr: Measure = None,
    position_error: Measure = 0.0,
    faults: Mapping[str, Any] | None = None,
    seed: int = 0,
    engine: str = "auto",
) -> xr.Dataset:
    """The campaign that a scan would record of an antenna.

    Parameters
    ----------
    antenna
        A simulated antenna or any retrieved solution, with its obstacles. It must have the scan's frequencies.
    scan
        A planned scan, or a campaign whose geometry, coherence and missing samples are to be used.
    probe
        A probe model, as for ``retrieve``. By default, an ideal electric probe.
    ground
        A :class:`xnfft.Ground` of a known material, in place of any that the antenna was retrieved over. It reflects
        the field, and leaves the antenna's currents as they are.
    snr
        In dB: the largest sample of each frequency over the standard deviation of the complex Gaussian noise
        (Paulus 2022, 6.40). By default there is no noise.
    position_error
        The standard deviation of the probe's place along each axis: one length, or three. All elements at a
        position move together, and the campaign keeps the planned positions.
    faults
        The instrument's errors, by the names and with the standard deviations that ``calibrate=`` takes, such as
        ``{"channels": ("0.5 dB", "10 deg"), "positions": "2 cm", "outliers": 0.01, "clipping": "-3 dB"}``.
        ``leakage``, ``floor`` and ``clipping`` are exact levels, relative to the largest sample. Exact too, with their
        signs, are ``alignment`` (θ, two lengths, a roll), ``lag`` (a length) and ``compression`` (dB at the peak).
        ``chamber``, such as ``"-42 dB"``, adds echoes of that level, with standing waves and a cable's phase to match.

        A word beside the size gives a shape: ``"warm-up"`` (the default), ``"cycle"`` or ``"step"`` for ``drift``,
        and ``"dropouts"`` (the default), ``"spikes"`` or ``"gap"`` for ``outliers``.

        Exact values can be given instead: for ``channels``, ``polarizations`` and ``surfaces`` a mapping from
        labels (surfaces count from 0) to values such as ``("0.4 dB", "-3 deg")``; for ``drift`` an array over the
        positions or a function of their times, in dB or as complex gains; for ``positions`` an array of shape
        (position, 3).
    seed
        For the noise, the faults and the groups' phases; none of them changes when another is turned on.
    engine
        ``"auto"``, ``"dense"``, ``"direct"`` or ``"fast"``.

    Returns
    -------
    xarray.Dataset
        A campaign with the antenna's box, unless the scan has one. If the scan is fully coherent, ``signal`` has the
        true phase. Otherwise each group is turned at random, and with no coherence there is only ``magnitude``.
        With ``faults``, variables such as ``true_instrument_gain`` and ``true_outlier`` hold what was drawn.
        Further dimensions of the antenna, such as ``beam``, are kept: each has its own noise and the same faults.
    """
    batch = Batch(antenna, scan)
    numbers = count()

    def for_one(member: Member) -> xr.Dataset:
        return _measure(
            member.of(antenna), member.of(scan), probe, ground, snr, position_error, faults, seed, engine, next(numbers)
        )

    return batch.stacked(batch.map(for_one))


def _measure(
    antenna: xr.Dataset,
    scan: xr.Dataset,
    probe: Any,
    ground: Any,
    snr: Measure,
    position_error: Measure,
    faults: Mapping[str, Any] | None,
    seed: int,
    engine: str,
    member_number: int,
) -> xr.Dataset:
    planned, solution = read_scan(scan), read_antenna(antenna)
    check_ground(ground)
    ratio = None if snr is None else as_decibels(snr, "snr")
    noise_rng, place_rng, phase_rng, fault_rng = arguments.generator(seed).spawn(4)
    if member_number:
        noise_rng, phase_rng = (rng.spawn(member_number)[-1] for rng in (noise_rng, phase_rng))
    spread = as_array(position_error, "m", "position_error")
    if spread.shape not in ((), (3,)) or (spread < 0).any():
        raise InputError(f"position_error must be one length or three, none negative; got {position_error!r}.")
    shape = planned.sampling.shape
    box = planned.box or box_of(solution)
    drawn = draw_faults({} if faults is None else faults, planned, box.center, fault_rng)
    drawn.shifts += spread * place_rng.normal(size=(shape[0], 3))
    sampling = drawn.true_sampling()

    samples = np.full(planned.groups.shape, np.nan, dtype=complex)
    for index, frequency in enumerate(planned.frequencies):
        present = planned.present(index)
        receivers = receivers_for(sampling, probe, float(frequency), present, planned.unit)
        radiator = radiator_at(solution, frequency)
        radiator = radiator if ground is None else replace(radiator, ground=ground._at(radiator.k))
        clean = received(radiator, receivers, Engine(engine, accuracy=_ACCURACY))
        if drawn.chamber is not None:
            clean = drawn.chamber.disturbed(clean, present, sampling.positions[present], receivers, radiator)
        values = drawn.before_noise(clean, present)
        if ratio is not None:
            values += np.abs(clean).max() * 10 ** (-ratio / 20) * arguments.complex_normal(noise_rng, values.size)
        samples[index, present] = drawn.detected(values, np.abs(clean).max())

    options: dict[str, Any] = {"probe": type(probe).__name__ if isinstance(probe, xr.Dataset) else repr(probe)}
    options |= {"snr": ratio, "position_error": spread.tolist(), "engine": engine}
    options |= {} if ground is None else {"ground": repr(ground)}
    unit = "A/m" if planned.unit == "A/m" else _per_metre(solution.unit)
    ds = _recorded(planned, drawn.clipped(samples), unit, phase_rng)
    ds = ds.drop_vars([name for name in ds.data_vars if ds[name].attrs.get("source") == TRUTH_SOURCE])
    if faults:
        ds = ds.assign(drawn.recorded())
        options["faults"] = list(faults)
    if planned.box is None:
        ds = ds.assign_coords(box_coords(box))
    ds = ds.assign_attrs(method="simulated", options=json.dumps(options), seed=int(seed), xnfft_version=__version__)
    return like(like(ds, scan), antenna)


def read_antenna(antenna: xr.Dataset) -> Solution:
    if not isinstance(antenna, xr.Dataset) or kind_of(antenna) != "solution":
        raise InputError("antenna must be a solution, such as simulate.horn() or retrieve() gives.")
    return read_solution(antenna)


def radiator_at(solution: Solution, frequency: float) -> Radiator:
    try:
        return solution.radiators[frequency_index(solution.frequencies, frequency)]
    except InputError:
        raise InputError(
            f"The scan has {format_frequency(frequency)}, and the antenna does not; give both the same frequencies."
        ) from None


def box_of(solution: Solution) -> Box:
    ds = solution.dataset
    if "aut_size" in ds and "aut_center" in ds:
        return Box(ds["aut_size"], ds["aut_center"])
    outline = outline_of(basis for radiator in solution.radiators for basis in radiator.select()[0])
    return box_around(outline, arguments.shortest_wavelength(solution.frequencies))


def received(radiator: Radiator, receivers: DipoleSet, engine: Engine) -> Array:
    """What the receivers read of the antenna, its obstacles and its ground."""
    bases = radiator.select("total")[0]
    inside = np.any([basis.contains(receivers.points) for basis in bases], axis=0)
    if inside.any():
        where = ", ".join(f"{value:.4g}" for value in receivers.points[inside][0])
        raise InputError(
            f"{inside.sum()} probe positions lie on or inside the antenna; the first is ({where}) m. "
            "Move the scan away, or check its units."
        )
    if radiator.ground is not None:
        if (buried := radiator.ground.altitude(receivers.points) < 0).any():
            raise InputError(f"{buried.sum()} probe positions lie below the ground. Raise the scan.")
        receivers = with_images(receivers, radiator.ground, outline_of(bases), radiator.k)
    engine = choose_engine(bases, receivers, radiator.k, engine, once=True)
    return np.asarray(build_operator(bases, receivers, radiator.k, engine) @ radiator.coefficients, dtype=complex)


def _recorded(planned: Campaign, samples: Array, unit: str, rng: np.random.Generator) -> xr.Dataset:
    ds, present = without_samples(planned.dataset), np.isfinite(samples)
    if np.unique(planned.groups[present]).size == present.sum() > len(samples):
        return ds.assign(magnitude=planned.labelled(np.abs(samples), units=unit))
    if any(np.ptp(groups[kept]) for groups, kept in zip(planned.groups, present, strict=True)):
        samples = scrambled(samples, planned.groups, rng)
        if "phase" in planned.dataset and planned.dataset["phase"].isnull().any():
            ds = ds.assign(coherence_group=planned.labelled(planned.groups, units="1"))
    return ds.assign(signal=planned.labelled(samples, units=unit))


def _per_metre(unit: str) -> str:
    """The unit of the samples, given that of the far field."""
    return {"V": "V/m", "m": "1"}.get(unit, unit.removesuffix("*m") if "*m" in unit else f"({unit})/m")
