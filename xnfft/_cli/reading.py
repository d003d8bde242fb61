"""The flags that stand for the arguments of ``open_dataset``, shared by every command that reads files."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from xnfft._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_PLAIN = {
    "format": "the input's format, if it is not recognised",
    "coherent_dims": "dimensions along which phases agree, such as 'channel'; '' uses magnitudes only",
    "time_convention": "+jwt or -jwt",
    "field": "E or H, where a file holds both",
    "positions": "a table with the columns file, x, y and z, for Touchstone files",
    "parameter": "the S-parameter of Touchstone files (default: S21)",
    "sheet": "the sheet of a workbook",
    "request": "the request or configuration of a Feko file that holds several",
    "decimal": "the decimal mark, '.' or ','",
    "encoding": "the text encoding, such as cp850",
}
_LISTS = {
    "frequency": "picks frequencies, or states them where a file has none, such as 10GHz",
    "distance": "z of the nearest plane, or the scan's radius; one value, or one for each file",
    "polarization": "x, y, z, theta, phi, rho, r or a vector 1:1:0; one, one for each file, or LABEL=NAME pairs",
    "boresight": "where the probe looks, such as -z or -r",
    "columns": "names of all columns, such as 'x [mm],y [mm],magnitude [dB]', or THEIRS=OURS pairs",
    "units": "units that a file does not state, such as length=mm,magnitude=dB,phase=deg",
}
_VECTORS = {
    "scale": "factors on x, y and z, such as 1,1,0.95",
    "offset": "added to x, y and z after the scale, such as 0,0,50mm",
    "aut_size": "a box that holds the antenna, such as 80mm,60mm,0",
    "aut_center": "the centre of that box (default: the origin)",
}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional ``files``, and a flag for each argument of ``open_dataset``."""
    # argparse would take -20mm, -z and -jwt for flags.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|(jwt|[xyzr]|rho|theta|phi)(,|$))")
    parser.add_argument("files", nargs="+", metavar="FILE", help="one file of any known format, or several to join")
    group = parser.add_argument_group("reading files", "Separate several values with commas.")
    for name, text in _LISTS.items():
        group.add_argument(_flag(name), action="append", help=text)
    for name, text in _VECTORS.items():
        group.add_argument(_flag(name), nargs="+", metavar="X,Y,Z", help=text)
    group.add_argument("--coherent-files", action="store_true", help="the files share one phase reference")
    for name, text in _PLAIN.items():
        group.add_argument(_flag(name), help=text)


def open_from_arguments(args: argparse.Namespace) -> "xr.Dataset":
    from xnfft._io.opening import open_dataset

    options = {name: getattr(args, name) for name in _PLAIN}
    options |= {name: _value(name, getattr(args, name)) for name in _LISTS | _VECTORS}
    try:
        return open_dataset(args.files, coherent_files=args.coherent_files, **options)
    except InputError as error:
        if flags := [_flag(name) for name in options if re.search(rf"\b{name}=", str(error))]:
            raise InputError(f"{error} On the command line: {', '.join(flags)} (see --help).") from error
        raise


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _value(name: str, given: list[str] | None) -> Any:
    """One item, a list of them, or a mapping if each is a pair."""
    if given is None:
        return None
    items = [item.strip() for text in given for item in text.split(",")]
    if all("=" in item for item in items):
        return {key.strip(): _item(value) for key, _, value in (item.partition("=") for item in items)}
    if name in ("polarization", "boresight") and all(re.fullmatch(r"[-+.\d]+", item) for item in items):
        return _item(":".join(items))
    return _item(items[0]) if len(items) == 1 else [_item(item) for item in items]


def _item(text: str) -> Any:
    return text.split(":") if re.fullmatch(r"[-+.\d]+(:[-+.\d]+){2}", text) else text.strip()
