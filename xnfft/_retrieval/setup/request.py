"""The arguments of a retrieval, as one value."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign, read_campaign
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.cuda.device import cupy_module
from xnfft._instrument.accidents import without_accidents
from xnfft._instrument.kept import kept_calibration
from xnfft._instrument.table import TERMS, sizes_of
from xnfft._solvers.methods.table import CLASSICAL
from xnfft._solvers.settings import Settings
from xnfft._solvers.terms import Known
from xnfft._util.errors import InputError
from xnfft._util.units import as_decibels
from xnfft._version import __version__


@dataclass(frozen=True)
class Request:
    method: Any = "auto"
    sources: Any = None
    probe: Any = None
    gains: Any = None
    obstacles: Sequence[Any] = ()
    ground: Any = None
    # For each term to fit, its sizes as far as they are stated. None leaves the choice to the samples.
    calibrate: Mapping[str, tuple[float | None, ...]] | None = None
    # A calibration from an earlier scan, and what other frequencies or members have shown of this one's instrument.
    kept: xr.Dataset | None = None
    known: Known = field(default_factory=Known)
    # Whether the antenna's box has come from the samples.
    found_box: bool = False
    refine: bool = True
    tolerance: float = -25.0
    engine: Engine = field(default_factory=Engine)
    settings: Settings = field(default_factory=Settings)
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def classical(self) -> bool:
        return isinstance(self.method, str) and self.method == CLASSICAL

    @property
    def trusting(self) -> bool:
        """Whether the user wants every reading taken as it is."""
        return self.calibrate is not None and "outliers" not in self.calibrate and not self.classical

    def provenance(self) -> dict[str, Any]:
        """Attributes that record the call."""
        options = {
            name: getattr(self, name)
            for name in ("sources", "probe", "gains", "obstacles", "ground", "refine", "tolerance")
        }
        options |= {
            "engine": self.engine.name,
            **{n: getattr(self.engine, n) for n in ("precision", "device", "accuracy")},
        }
        options |= {name: getattr(self.settings, name) for name in ("noise_level", "regularization", "restarts")}
        options["prior"] = self.settings.prior
        options["calibrate"] = "auto" if self.calibrate is None else self.calibrate or False
        if self.kept is not None:
            options["kept"] = [name for name, own in self.kept.data_vars.items() if own.notnull().any()]
        return {
            "method": str(self.method),
            "options": json.dumps({**options, **self.options}, default=described, ensure_ascii=False),
            "seed": int(self.settings.seed),
            "xnfft_version": __version__,
        }


def screened(ds: xr.Dataset, request: Request, *, need_data: bool = True) -> Campaign:
    """A campaign as it is solved: without the readings that are none."""
    return without_accidents(read_campaign(ds, need_data=need_data), all_kinds=not request.trusting)


def make_request(method: Any = "auto", **arguments: Any) -> Request:
    """Check and sort the keyword arguments of ``retrieve``. Those that are left over are options of the method."""

    def take(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := arguments.pop(name, None)) is not None}

    for name in ("tolerance", "noise_level", "regularization"):
        if arguments.get(name) is not None:
            arguments[name] = as_decibels(arguments[name], name)
    if (arguments.get("tolerance") or -1) > 0:
        raise InputError(f"tolerance is in dB below the peak, such as -25; got {arguments['tolerance']:g}.")
    if not isinstance(arguments.get("refine"), bool | np.bool_ | None):
        raise InputError(f"refine must be True or False; got {arguments['refine']!r}.")
    if not isinstance(arguments.get("obstacles"), list | tuple | None):
        arguments["obstacles"] = [arguments["obstacles"]]
    # A solution reports "grid" where "auto" has found one.
    name = take("engine").get("engine", "auto")
    engine = Engine(
        "auto" if isinstance(name, str) and name == "grid" else name, **take("precision", "device", "accuracy")
    )
    if engine.device == "cuda":
        cupy_module()
    settings = Settings(**take("seed", "prior", "noise_level", "regularization", "restarts"))
    own = take("sources", "probe", "gains", "obstacles", "ground", "refine", "tolerance")
    if isinstance(arguments.get("calibrate"), xr.Dataset):
        own["kept"] = kept_calibration(arguments.pop("calibrate"))
    own["calibrate"] = _terms_to_fit(arguments.pop("calibrate", None))
    if (own["calibrate"] or "kept" in own) and not own.get("refine", True):
        raise InputError("calibrate needs refine=True: a method as published takes the instrument as perfect.")
    request = Request(method, engine=engine, settings=settings, options=arguments, **own)
    return _for_transform(request) if request.classical else request


def _for_transform(request: Request) -> Request:
    """An argument that the classical transform would ignore is refused."""
    given = {name: getattr(request, name) is not None for name in ("sources", "ground")}
    given |= {name: bool(getattr(request, name)) for name in ("obstacles", "calibrate")}
    given["calibrate"] |= request.kept is not None
    given |= {name: getattr(request.settings, name) is not None for name in ("noise_level", "regularization")}
    given |= {"prior": request.settings.prior == "learned"} | dict.fromkeys(request.options, True)
    if unused := [name for name, is_given in given.items() if is_given]:
        raise InputError(
            f'method="classical" fits no model and takes the samples as they are, so it has no use for '
            f"{', '.join(unused)}. Leave that out, or use the default method."
        )
    return replace(request, calibrate={})


def _terms_to_fit(calibrate: Any) -> dict[str, tuple[float | None, ...]] | None:
    if isinstance(calibrate, bool | np.bool_ | None):
        return None if calibrate is None or calibrate else {}
    if isinstance(calibrate, str):
        if calibrate == "auto":
            return None
        calibrate = calibrate.replace(",", " ").split()
    if isinstance(calibrate, list | tuple | set | frozenset) and all(isinstance(name, str) for name in calibrate):
        calibrate = dict.fromkeys(sorted(calibrate))
    if not isinstance(calibrate, Mapping):
        raise InputError(
            'calibrate must be "auto", False, a kept calibration, names of terms, or names with sizes, such as '
            f'{{"channels": ("0.5 dB", "10 deg")}}; got {calibrate!r}. The terms are: {", ".join(TERMS)}.'
        )
    return {name: sizes_of(name, sizes) for name, sizes in calibrate.items() if sizes is not False}


def described(value: object) -> object:
    """Text for what JSON cannot hold, with no memory address in it, so that the same call records the same."""
    if isinstance(value, np.generic) and not np.iscomplexobj(value):
        return value.item()
    if isinstance(value, xr.Dataset):
        return f"dataset {value.attrs.get('nfft_schema', '')}".strip()
    if isinstance(value, np.ndarray | xr.DataArray):
        return str(np.asarray(value).tolist()) if value.size <= 64 else f"array of shape {value.shape}"
    return getattr(value, "__qualname__", type(value).__name__) if " at 0x" in repr(value) else repr(value)
