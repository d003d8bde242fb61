"""Fitting known tones, all shifted by one unknown frequency, to time records. Frequencies are in cycles a sample."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from xnfft._util.types import Array

_PADDING = 4
_MOST_STEPS = 30
_ENTRIES_AT_ONCE = 2**19
# A line that is left over counts if it is this far above the median of the spectrum, and this strong beside a tone.
_ABOVE_NOISE, _BESIDE_TONE = 40.0, 0.01


class CombFit(NamedTuple):
    """For each record: the tones' amplitudes, their shift, the relative residual, and whether a line is left in it."""

    amplitudes: Array
    shift: Array
    residual: Array
    stray: Array


def fit_comb(records: Array, tones: Array, reach: float) -> CombFit:
    """Records have the shape (record, time). A real one is Re Σ c·exp(jωt) plus a constant.

    The tones' phases refer to the first sample, and the shift's to the middle, where it is best known.
    """
    basis = np.exp(2j * np.pi * np.outer(tones, np.arange(records.shape[1])))
    inverse = np.linalg.pinv(basis)
    blocks = np.array_split(records, min(len(records), 1 + records.size // _ENTRIES_AT_ONCE))
    fits = [_fit(block, tones, reach, basis, inverse) for block in blocks]
    return CombFit(*map(np.concatenate, zip(*fits, strict=True)))


def _fit(records: Array, tones: Array, reach: float, basis: Array, inverse: Array) -> CombFit:
    real, length = not np.iscomplexobj(records), records.shape[1]
    records = records.astype(float if real else complex)
    if real:
        records -= records.mean(axis=1, keepdims=True)
    time, shift = 2 * np.pi * (np.arange(length) - (length - 1) / 2), _coarse_shift(records, tones, reach)
    amplitudes, tiny = np.zeros((len(records), tones.size), dtype=complex), np.finfo(float).tiny

    def left_over() -> tuple[Array, Array]:
        """What the model leaves, and the shift as a phasor. A real record's mirror image goes with the model."""
        phasor = np.exp(1j * np.outer(shift, time))
        model = amplitudes @ basis * phasor
        rest = records - (model.real if real else model)
        return rest - real * rest.mean(axis=1, keepdims=True), phasor

    for _ in range(_MOST_STEPS):
        rest, phasor = left_over()
        rest = (1 + real) * rest * phasor.conj()
        change = rest @ inverse
        amplitudes += change
        # Gauss-Newton in the shift, with the amplitudes projected out.
        slope = 1j * time * (amplitudes @ basis)
        along = slope @ inverse
        slope -= along @ basis
        step = np.vecdot(slope, rest).real / np.maximum(np.vecdot(slope, slope).real, tiny)
        step = np.clip(shift + np.clip(step, -0.25 / length, 0.25 / length), -reach, reach) - shift
        shift += step
        amplitudes -= step[:, None] * along
        if np.abs(change).max() <= 1e-8 * np.abs(amplitudes).max():
            break
    rest = left_over()[0]
    lines = np.abs((1 + real) * fft.fft(rest, norm="forward")) ** 2
    floor = np.maximum(_ABOVE_NOISE * np.median(lines, axis=1), _BESIDE_TONE * np.mean(np.abs(amplitudes) ** 2, axis=1))
    residual = np.linalg.norm(rest, axis=1) / np.maximum(np.linalg.norm(records, axis=1), tiny)
    return CombFit(amplitudes, shift, residual, lines.max(axis=1) > floor)


def _coarse_shift(records: Array, tones: Array, reach: float) -> Array:
    """The shift on a fine grid at which the tones gather the most power."""
    size = fft.next_fast_len(_PADDING * records.shape[1])
    power = np.abs(fft.fft(records, size)) ** 2
    shifts = np.arange(-int(reach * size), int(reach * size) + 1)
    gathered = np.sum([power[:, (shifts + round(tone * size)) % size] for tone in tones], axis=0)
    return shifts[np.argmax(gathered, axis=1)] / size
