"""Readings that are none: an overload code, a receiver that has frozen, a source that has died.

A fit would follow them, so they are found before it, and count as missing.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.findings import LEFT_OUT, Finding
from xnfft._solvers.terms import DECISIVE
from xnfft._util.types import Array

# No field rises by this factor from all other samples to a few.
_OVERLOAD = 1e4
# The fewest placements in a row that are taken for frozen or dead.
_SHORTEST = 8
# In power: a placement is silent up to this many times the quietest stretch, and loud from this many.
_SILENT, _LOUD = 30.0, 300.0
_WORDS = {
    "overload": "are an overload code",
    "frozen": "repeat the reading before them: the receiver froze",
    "dead": "hold only noise beside strong neighbours: the source was off",
}


def without_accidents(campaign: Campaign, *, all_kinds: bool) -> Campaign:
    """An overload code is never a reading. The other two are judgements, which the user can turn off."""
    if campaign.samples is None:
        return campaign
    order, lost = np.argsort(campaign.times, kind="stable"), dict[float, dict[str, Array]]()
    stations = campaign.sampling.stations[order]
    for frequency, samples in zip(campaign.frequencies, campaign.samples, strict=True):
        rows = samples.reshape(order.size, -1)[order]
        places, found = np.arange(samples.size).reshape(rows.shape)[order], {}
        for code, find in [("overload", _overloaded), ("frozen", _frozen), ("dead", _dead)][: 3 if all_kinds else 1]:
            taken = np.flatnonzero(np.isfinite(rows).any(axis=1))
            mask = np.zeros(rows.shape, dtype=bool)
            mask[taken] = find(rows[taken], stations[taken])
            if (mask := mask & np.isfinite(rows)).any():
                found[code], rows[mask] = places[mask], np.nan
        lost |= {float(frequency): found} if found else {}
    if not lost:
        return campaign
    samples = campaign.samples.copy()
    for row, frequency in zip(samples, campaign.frequencies, strict=True):
        for own in lost.get(float(frequency), {}).values():
            row[own] = np.nan
    return replace(campaign, samples=samples, lost=lost)


def accident_findings(campaign: Campaign, frequency: float) -> list[Finding]:
    findings, each = [], int(np.prod(campaign.sampling.shape[1:]))
    for code, places in campaign.lost.get(frequency, {}).items():
        text = f"{places.size} of the samples, from position {places[0] // each} on, {_WORDS[code]}."
        findings.append(Finding(code, LEFT_OUT, text, places.size, np.nan, "samples"))
    return findings


def _overloaded(rows: Array, stations: Array) -> Array:
    magnitudes = np.abs(rows)
    rising = np.sort(magnitudes[magnitudes > 0])
    top = rising[3 * (rising.size - 1) // 4 :]
    gaps = np.flatnonzero(top[1:] > _OVERLOAD * top[:-1])
    # A beam may stand that far above the rest, but its samples differ.
    codes = gaps[top[gaps + 1] * 2 > top[-1]]
    return magnitudes > (top[codes[0]] if codes.size and rising.size >= _SHORTEST else np.inf)


def _runs(mask: Array) -> tuple[Array, Array]:
    """A label for each run of true values, from 1, and the runs' lengths."""
    labels = ndimage.label(mask)[0]
    return labels, np.bincount(labels)[1:]


def _frozen(rows: Array, stations: Array) -> Array:
    """Rounding and symmetry make equal readings too, but all over the scan. Those at the top are clipped."""
    values, peak = np.nan_to_num(rows), np.nanmax(np.abs(rows))
    same = (values[1:] == values[:-1]).all(axis=1) & (np.abs(values[1:]).max(axis=1, initial=0) < peak)
    moving = (stations[1:] != stations[:-1]).any(axis=1)
    labels, lengths = _runs(np.r_[False, same & (values[1:] != 0).any(axis=1)])
    moves = np.bincount(labels[1:], moving, lengths.size + 1)[1:]
    if moves.max(initial=0) < _SHORTEST:
        return np.zeros((len(rows), 1), dtype=bool)
    others = moving & (labels[1:] != moves.argmax() + 1)
    tied = (np.sum(same & others) + 1) / (others.sum() + 2)
    unlikely = (moves >= _SHORTEST) & (-moves * np.log(tied) > DECISIVE + np.log(len(rows)))
    return np.r_[False, unlikely & (moves.sum() < len(rows) / 2 + moves)][labels, None] & (tied < 0.5)


def _dead(rows: Array, stations: Array) -> Array:
    """A field fades into the noise step by step, and a null is narrow. A dead stretch is neither."""
    power, dead = np.nanmean(np.abs(rows) ** 2, axis=1), np.zeros(len(rows), dtype=bool)
    shortest = max(_SHORTEST, int(np.sqrt(len(rows))))
    if len(rows) < 2 * shortest:
        return dead[:, None]
    floor = np.lib.stride_tricks.sliding_window_view(power, shortest)[:: shortest // 2].mean(axis=1).min()
    labels, lengths = _runs(power <= _SILENT * floor)
    stretches = np.flatnonzero(lengths >= 2 * shortest) + 1
    live = np.flatnonzero(~np.isin(labels, stretches))
    if not (stretches.size and live.size):
        return dead[:, None]
    tree = KDTree(stations[live], balanced_tree=False)
    for own in (np.flatnonzero(labels == label) for label in stretches):
        depths, nearest = tree.query(stations[own])
        step = np.median(np.linalg.norm(np.diff(stations[own], axis=0), axis=1))
        edge = depths <= max(np.quantile(depths, 0.1), 1.5 * step)
        dead[own] = depths.max() > 2 * step and power[live[nearest[edge]]].mean() > _LOUD * power[own].mean()
    return dead[:, None]
