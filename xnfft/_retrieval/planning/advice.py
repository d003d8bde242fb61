"""What was found of one frequency, and the verdict and advice that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xnfft._util.units import format_frequency

# Within this many dB of the tolerance, flat valleys can make the linearised error too hopeful.
_MARGINAL = 12.0
# Above this level in dB, the edge of the scan cuts off a field that matters.
_HIGH_EDGE = -30.0
# A scan that loses more dB than this to its missing phase gets advice even if it is good enough.
_COSTLY = 20.0


def _reported(unit: str, meaning: str, default: Any = np.nan) -> Any:
    return field(default=default, metadata={"units": unit, "long_name": meaning})


@dataclass
class Prospect:
    """The fields with a unit are the variables of an assessment. What was not worked out is NaN."""

    samples: int = _reported("1", "samples, m", 0)
    groups: int = _reported("1", "coherence groups, q", 0)
    degrees_of_freedom: int = _reported("1", "fields that an antenna of this size radiates well", 0)
    rank: float = _reported("1", "fields that the scan sees above the noise")
    spare_samples: float = _reported("1", "m - rank - (q - 1), Paulus (6.32)")
    joint_spare_samples: float = _reported("1", "the same over coherent frequencies, Paulus (6.48)")
    independent_magnitudes: float = _reported("1", "independent magnitude samples, Knapp 2021 (19)")
    sampling_step: float = _reported("m", "step between probe places")
    sampling_step_limit: float = _reported("m", "step that the sampling theorem asks for there")
    valid_angle: float = _reported("degree", "half-angle of the widest valid cone")
    valid_fraction: float = _reported("1", "valid share of all directions")
    frequency_step: float = _reported("Hz", "useful step between tones, Knapp 2021 (V)")
    edge_level: float = _reported("dB", "largest sample on the scan's edge")
    coherent_error: float = _reported("dB", "far-field error with full phase")
    trial_error: float = _reported("dB", "far-field error of a simulated retrieval")
    expected_error: float = _reported("dB", "far-field error to expect")

    # The span of the frequencies that are coherent with this one.
    bandwidth: float = 0.0
    slope_directions: int = 2
    polarizations_joined: bool = True
    single_polarization: bool = False
    copolar_error: float = np.nan
    twin: bool = False
    trial_reliable: bool = True
    allowed: Mapping[str, float] = field(default_factory=dict)
    calibration: str = ""

    @property
    def magnitude_only(self) -> bool:
        return self.groups == self.samples > 1 and not self.bandwidth

    @property
    def coarse(self) -> bool:
        return self.sampling_step > 1.01 * self.sampling_step_limit

    def needs_trial(self, tolerance: float) -> bool:
        """Whether the scan looks good, but only a retrieval can tell."""
        marginal = self.groups > 1 and self.expected_error > tolerance - _MARGINAL
        return self.expected_error <= tolerance and (marginal or self.joint_spare_samples < 0)


def conclude(found: Prospect, snr: float, tolerance: float) -> tuple[bool, str]:
    """Whether the scan determines the antenna, and the advice."""
    if not found.valid_fraction:
        return False, "Not determined: no direction is valid. Make the scan wider than the antenna, in two directions."
    expect = f"expect {np.ceil(found.expected_error) + 0:.0f} dB in the valid region at an SNR of {snr:g} dB"
    if np.isnan(found.expected_error):
        determined, sentences = _without_errors(found, snr, tolerance)
    elif np.isnan(found.trial_error) and found.needs_trial(tolerance):
        determined, sentences = False, [f"Not established: {expect}, if the search succeeds. Test it with trial=True."]
    elif found.expected_error <= tolerance and found.trial_reliable:
        determined, sentences = True, [f"Determined: {expect}."]
    else:
        caveat = ", but only if the search succeeds" if found.expected_error <= tolerance else ""
        opening = f"Not determined to {tolerance:g} dB: {expect}{caveat}."
        determined, sentences = False, [opening, *_causes(found, tolerance)]
    cost = found.expected_error - found.coherent_error
    if found.expected_error <= tolerance and found.trial_reliable and cost > _COSTLY:
        sentences += [f"The missing phase costs {cost:.0f} dB.", *_link_faults(found)]
    if determined and found.calibration:
        sentences.append(found.calibration)
    if found.edge_level > _HIGH_EDGE:
        sentences.append(
            f"The field at the scan's edge is only {abs(found.edge_level):.0f} dB below its peak; "
            "widen the scan if directions near the valid angle matter."
        )
    return determined, " ".join(sentences)


def _without_errors(found: Prospect, snr: float, tolerance: float) -> tuple[bool, list[str]]:
    skipped = "The scan is too large for dense analysis, so the rank and the errors are NaN."
    faults = _sampling_faults(found)
    if snr < 10 - tolerance:
        faults.append(f"Raise the SNR to {10 - tolerance:g} dB or more.")
    if found.groups == 1 and not faults:
        return True, ["Determined by the sampling theorem: the scan is coherent and fine enough.", skipped]
    if found.groups > 1:
        faults += [*_link_faults(found), "Assess a scaled-down scan, at a lower frequency, to judge the phase links."]
    return False, ["Not established.", skipped, *faults]


def _causes(found: Prospect, tolerance: float) -> list[str]:
    causes = []
    if found.coherent_error > tolerance:
        if found.groups > 1:
            causes.append(f"Even with full phase it would be {found.coherent_error:.0f} dB.")
        causes += _sampling_faults(found) or ["Raise the SNR, add samples, or widen the scan."]
        if found.single_polarization or found.expected_error < found.coherent_error + 3:
            return causes
    if found.twin:
        causes.append("A conjugate twin of the antenna gives the same magnitudes.")
    elif found.trial_error > tolerance:
        causes.append("A simulated retrieval missed the tolerance.")
    elif not found.trial_reliable:
        causes.append("A simulated retrieval was not reliable.")
    unknowns = 2 * min(found.rank, found.degrees_of_freedom) - 1
    if found.magnitude_only and found.independent_magnitudes < unknowns:
        causes.append(
            f"Only {found.independent_magnitudes:.0f} magnitudes are independent, for {unknowns:.0f} unknowns."
        )
    if found.joint_spare_samples < 0 and not found.magnitude_only:
        causes.append(
            f"Paulus's condition ({'6.48' if found.bandwidth else '6.32'}) is short of "
            f"{-found.joint_spare_samples:.0f} samples; add positions or channels."
        )
    weak = "The phase links are too weak for this noise; space the probe wider, add channels or raise the SNR."
    return causes + (_link_faults(found) or [weak])


def _sampling_faults(found: Prospect) -> list[str]:
    faults = []
    if found.single_polarization:
        part = "" if np.isnan(found.copolar_error) else f", which alone is good to {found.copolar_error:.0f} dB"
        faults.append(f"Only one polarization is measured{part}; add the other for the whole field.")
    if found.coarse and not found.copolar_error < found.coherent_error - 20:
        faults.append(
            f"The step of {found.sampling_step:.3g} m is too coarse; go down to {found.sampling_step_limit:.3g} m."
        )
    return faults


def _link_faults(found: Prospect) -> list[str]:
    faults = []
    if found.slope_directions == 0 and not found.bandwidth:
        faults.append("Add a surface at another distance in the near field, or a coherent channel beside the first.")
    elif found.slope_directions == 1:
        faults.append(
            "Each polarization's phase differences run in one direction only (Paulus Fig. 6.9); "
            "use a probe that spans both, such as an L."
        )
    elif found.slope_directions == 0:
        faults.append("Only the tones link the phases; add a surface at another distance, or a second channel.")
        if found.bandwidth < found.frequency_step:
            faults.append(f"Spread the tones over {format_frequency(float(f'{found.frequency_step:.3g}'))} or more.")
    if not found.polarizations_joined and not found.single_polarization:
        faults.append("No sample links the two polarizations; record them coherently, or add samples at 45°.")
    return faults
