"""The flags that stand for the arguments of ``open_dataset``, shared by every command that reads files."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from xnfft._api.cli.wording import flag
from xnfft._util.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_PLAIN = {
    "format": "the input's format, if it is not recognised",
    "coherent_dims": "dimensions along which phases agree, such as 'channel'",
    "time_convention": "+jwt or -jwt",
    "field": "E or H, where a file holds both",
    "positions": "a table with the columns file, x, y and z, where each position has a file",
    "parameter": "the S-parameter of Touchstone files (default: S21)",
    "sheet": "the sheet of a workbook",
    "request": "the request or configuration of a Feko file that holds several",
    "group": "the group of a NetCDF file",
    "table": "which of a file's tables or NEC runs to read, from 1, or all",
    "kind": "campaign or pattern, where a file could be either",
    "positioner": "what azimuth and elevation mean: az-over-el, el-over-az or turntable",
    "circular": "what a file's circular components are built on: ludwig3 or theta-phi",
    "decimal": "the decimal mark, '.' or ','",
    "encoding": "the text encoding, such as cp850",
}
_LISTS = {
    "frequency": "picks the frequencies that round to these, or states them where a file has none, such as 10GHz",
    "distance": "z of the nearest plane, or the scan's radius; one value, or one for each file",
    "polarization": "x, y, z, theta, phi, rho, r or a vector 1:1:0; one, one for each file, or LABEL=NAME pairs",
    "boresight": "where the probe looks, such as -z or -r",
    "columns": "names of all columns, such as 'x [mm],y [mm],magnitude [dB]', or THEIRS=OURS pairs",
    "units": "units that a file does not state, such as length=mm,magnitude=dB,phase=deg",
    "grid": "the axes of a file without positions, slowest first, such as y=-15mm:15mm:5mm,x=-15mm:15mm:5mm",
}
_SWITCHES = {
    "coherent_files": "the files share one phase reference",
    "serpentine": "every second line of the grid was scanned backwards",
}
_VECTORS = {
    "scale": "factors on x, y and z, such as 1,1,0.95",
    "offset": "added to x, y and z after the scale, such as 0,0,50mm",
    "aut_size": "a box that holds the antenna, such as 80mm,60mm,0 (default: found from the samples)",
    "aut_center": "the centre of that box (default: the origin)",
}
READING_FLAGS = (*_PLAIN, *_LISTS, *_SWITCHES, *_VECTORS, "magnitudes_only", "select")
_NUMBER_START = re.compile(r"[-+]?\.?\d")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional ``files``, and a flag for each argument of ``open_dataset``."""
    # argparse would take -20mm, -z and -jwt for flags.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|(jwt|[xyzr]|rho|theta|phi)(,|$))")
    parser.add_argument("files", nargs="+", metavar="FILE", help="one file of any known format, or several to join")
    add = parser.add_argument_group("reading files", "Separate several values with commas.").add_argument
    for name, text in _LISTS.items():
        add(flag(name), action="append", help=text)
    for name, text in _VECTORS.items():
        add(flag(name), metavar="X,Y,Z", help=text)
    add("--magnitudes-only", action="store_true", help="ignore the phases that the files hold")
    for name, text in _SWITCHES.items():
        add(flag(name), action="store_true", help=text)
    add("--select", action="append", metavar="DIM=LABEL", help="one entry of a further dimension, such as beam=left")
    for name, text in _PLAIN.items():
        add(flag(name), help=text)


def with_vectors_joined(words: Sequence[str]) -> list[str]:
    """``--aut-size 80mm 60mm 0`` as ``--aut-size 80mm,60mm,0``, so that the flag takes one word, and never a file."""
    joined: list[str] = []
    for word in words:
        after_flag = len(joined) > 1 and len(joined[-2]) > 2 and any(flag(n).startswith(joined[-2]) for n in _VECTORS)
        if after_flag and joined[-1].count(",") < 2 and _NUMBER_START.match(word):
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


def open_from_arguments(args: argparse.Namespace) -> "xr.Dataset":
    from xnfft._api.cli.picking import pick_members

    options = {name: getattr(args, name) for name in _PLAIN if getattr(args, name) is not None}
    options |= {name: True for name in _SWITCHES if getattr(args, name)}
    options |= {name: _value(name, given) for name in _LISTS if (given := getattr(args, name))}
    options |= {name: _value(name, [given]) for name in _VECTORS if (given := getattr(args, name)) is not None}
    if args.magnitudes_only:
        if options.get("coherent_dims") or args.coherent_files:
            raise InputError("--magnitudes-only ignores all phases; leave --coherent-dims and --coherent-files out.")
        options["coherent_dims"] = ""
    wanted = _value("select", args.select) if args.select else {}
    if not isinstance(wanted, dict):
        raise InputError(f"--select takes DIM=LABEL, such as beam=left; got {','.join(args.select)!r}.")
    return pick_members(_opened(args, options), wanted)


def _opened(args: argparse.Namespace, options: dict[str, Any]) -> "xr.Dataset":
    """Only the files can tell whether ``--frequency`` states their frequency, or is a rounded one of theirs."""
    from xnfft._api.cli.picking import frequencies_by_digits
    from xnfft._io.adjusting import pick_frequencies
    from xnfft._io.opening import open_dataset

    try:
        return open_dataset(args.files, **options)
    except InputError as error:
        if not args.frequency:
            raise
        try:
            whole = open_dataset(args.files, **{name: options[name] for name in options if name != "frequency"})
        except InputError:
            raise error from None
        if (meant := frequencies_by_digits(whole, items_of(args.frequency))) is None:
            raise
        return pick_frequencies([whole], meant)[0]


def items_of(texts: Sequence[str]) -> list[str]:
    """The items of a flag that takes commas, and may be repeated."""
    return [item.strip() for text in texts for item in text.split(",")]


def _value(name: str, given: list[str]) -> Any:
    """One item, a list of them, or a mapping if each is a pair."""
    items, parse = items_of(given), _item if name in ("polarization", "boresight") else str.strip
    if all("=" in item for item in items):
        return {key.strip(): parse(value) for key, _, value in (item.partition("=") for item in items)}
    if parse is _item and all(re.fullmatch(r"[-+.\d]+", item) for item in items):
        return _item(":".join(items))
    return parse(items[0]) if len(items) == 1 else [parse(item) for item in items]


def _item(text: str) -> Any:
    return text.split(":") if re.fullmatch(r"[-+.\d]+(:[-+.\d]+){2}", text) else text.strip()
