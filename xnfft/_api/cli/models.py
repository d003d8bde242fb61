"""The flags that stand for objects and mappings in Python: sources, probe, ground and calibration."""

import argparse
from typing import Any

import xnfft
from xnfft._api.cli.reading import items_of
from xnfft._util.errors import InputError

_DIPOLES = {"dipoles": "both", "electric": "electric", "magnetic": "magnetic", "huygens": "huygens"}
_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1), "-x": (-1, 0, 0), "-y": (0, -1, 0), "-z": (0, 0, -1)}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sources, probe and site").add_argument
    add("--sources", choices=[*_DIPOLES, "spherical-waves"], help="the model on the antenna's box (default: dipoles)")
    add("--spacing", metavar="LENGTH", help="the distance between dipoles, such as 8mm")
    add("--waveguide", metavar="SIZE", help="correct for an open-ended waveguide probe: WR90, or 22.86mm,10.16mm")
    add("--probe", metavar="FILE", help="correct for the probe whose far-field pattern is in this file")
    add("--probe-axes", metavar="AXIS,AXIS", help="its boresight and its polarization in that file (default: z,x)")
    add("--probe-frequency", metavar="FREQUENCY", help="the frequency of that file, if it states none")
    add("--ground", metavar="HEIGHT", help="a flat ground at this z, such as -1.5m")
    add("--soil", metavar="MATERIAL", help="pec, or permittivity and conductivity as 13,5mS/m (default: fitted)")


def models_of(args: argparse.Namespace) -> dict[str, Any]:
    return {"sources": _sources(args), "probe": _probe(args), "ground": _ground(args)}


def named_sizes(texts: list[str]) -> dict[str, Any]:
    """``["channels=0.5dB:10deg,drift"]`` gives ``{"channels": ("0.5dB", "10deg"), "drift": None}``."""
    pairs = (item.partition("=")[::2] for item in items_of(texts))
    return {
        name.strip().replace("-", "_"): tuple(size.split(":")) if ":" in size else size or None for name, size in pairs
    }


def calibration_of(texts: list[str]) -> Any:
    sizes = named_sizes(texts)
    if sizes == {"auto": None}:
        return "auto"
    return sizes if any(sizes.values()) else list(sizes)


def _sources(args: argparse.Namespace) -> Any:
    if args.sources == "spherical-waves":
        if args.spacing is not None:
            raise InputError("--spacing is for dipoles; leave it out with --sources spherical-waves.")
        return xnfft.SphericalWaves()
    if args.sources is None and args.spacing is None:
        return None
    return xnfft.Dipoles(kind=_DIPOLES[args.sources or "dipoles"], spacing=args.spacing)


def _probe(args: argparse.Namespace) -> Any:
    if args.probe is not None and args.waveguide is not None:
        raise InputError("--probe and --waveguide both describe the probe; give one.")
    if args.probe is not None:
        return _pattern_probe(args)
    if args.probe_axes is not None or args.probe_frequency is not None:
        raise InputError("--probe-axes and --probe-frequency describe the file of --probe, which is not given.")
    if args.waveguide is None:
        return None
    sizes = args.waveguide.split(",")
    if len(sizes) > 2:
        raise InputError(f"--waveguide takes a name such as WR90, or WIDTH,HEIGHT; got {args.waveguide!r}.")
    return xnfft.WaveguideProbe(*sizes)


def _pattern_probe(args: argparse.Namespace) -> Any:
    from xnfft._datasets.schema import kind_of

    axes = [_AXES.get(name.lstrip("+")) for name in items_of([args.probe_axes or "z,x"])]
    if len(axes) != 2 or None in axes or any(a * b for a, b in zip(*axes, strict=True)):  # type: ignore[misc]
        raise InputError(f"--probe-axes takes two different axes, such as z,x or -x,y; got {args.probe_axes!r}.")
    pattern = xnfft.open_dataset(args.probe, frequency=args.probe_frequency)
    if (kind := kind_of(pattern)) == "campaign":
        raise InputError(f"--probe needs a far-field pattern, and {args.probe} holds a scan.")
    if pattern["frequency"].isnull().any():
        raise InputError(f"{args.probe} states no frequency. Give it with --probe-frequency.")
    pattern = pattern.nfft.far_field() if kind == "solution" else pattern
    return xnfft.PatternProbe(pattern, boresight=axes[0], polarization=axes[1])


def _ground(args: argparse.Namespace) -> Any:
    if args.ground is None:
        if args.soil is not None:
            raise InputError("--soil needs the height of the ground, such as --ground 0.")
        return None
    if args.soil == "pec":
        return xnfft.Ground(args.ground, pec=True)
    permittivity, conductivity, *more = (*items_of([args.soil]), None) if args.soil else (None, None)
    if any(more):
        raise InputError(f"--soil takes pec, or PERMITTIVITY,CONDUCTIVITY such as 13,5mS/m; got {args.soil!r}.")
    return xnfft.Ground(args.ground, permittivity, conductivity)
