"""The choices that every solver shares."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from xnfft._util.errors import InputError, check_choice
from xnfft._util.progress import Report, silent


@dataclass(frozen=True)
class Settings:
    """Levels are in dB; None means that the data decides.

    Attributes
    ----------
    noise_level
        The noise relative to the largest sample.
    regularization
        The Tikhonov weight relative to the largest squared singular value.
    restarts
        The number of independent starts that check an uncertified result.
    prior
        "learned" learns where the sources are, if the blocks have candidates and the regularization is not fixed.
        "white" does not, and "auto" does where phases are missing.
    fits
        Where to keep the default solver's fits, if several methods run on the same data.
    judge
        Whether to gather the evidence for a verdict.
    map
        Runs independent pieces of work, such as restarts, and gives their results in order.
    """

    seed: int = 0
    noise_level: float | None = None
    regularization: float | None = None
    restarts: int | None = None
    prior: str = "auto"
    judge: bool = True
    fits: dict[Any, Any] | None = None
    device: str = "cpu"
    report: Report = silent
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map

    def __post_init__(self) -> None:
        check_choice(self.prior, ("auto", "learned", "white"), "prior")
        for name, value in (("seed", self.seed), ("restarts", self.restarts or 0)):
            if not isinstance(value, Integral) or value < 0:
                raise InputError(f"{name} must be a whole number from 0 up; got {value!r}.")
        for name, level in (("noise_level", self.noise_level), ("regularization", self.regularization)):
            if level is not None and not -300 <= level < 0:
                raise InputError(f"{name} is in dB below the peak, such as -60, down to -300; got {level:g}.")
