"""Write files in another format; a solution also as its far field."""

import argparse
from pathlib import Path
from typing import Any

from xnfft._api.cli.output import checked_output
from xnfft._api.cli.reading import add_reading_arguments, open_from_arguments
from xnfft._util.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    parser.add_argument("-o", "--output", help="the file to write; may stand as the second of two files if it is new")
    parser.add_argument("--to", help="the format to write, if the suffix does not name it; 'classic' is NetCDF-3")
    for name in ("theta", "phi"):
        parser.add_argument(
            f"--{name}", help=f"a solution's {name} in degrees, as START:STOP:STEP or as a list 0,45,90"
        )
    parser.add_argument("--basis", help="for .cut and .grd: theta-phi (default), ludwig3 or circular")
    parser.add_argument("--installed", action="store_true", help="a solution's far field with its ground's reflection")
    parser.add_argument("--forward", metavar="AXIS", help="for .msi: the axis along which the antenna looks, such as z")
    parser.add_argument("--up", metavar="AXIS", help="for .msi: the axis that points up, such as y")


def run(args: argparse.Namespace) -> None:
    from xnfft._io.writing import output_format, write

    if args.output is None:
        # The last of several scans must not be taken for the output, and lost.
        if len(args.files) != 2 or Path(args.files[1]).exists():
            raise InputError("Name the file to write with -o.")
        args.output = args.files.pop()
    checked_output(args.output, args)
    output_format(args.output, args.to)
    theta, phi = _angles(args.theta, "--theta"), _angles(args.phi, "--phi")
    ds = open_from_arguments(args)
    if args.installed:
        ds, theta, phi = ds.nfft.far_field(theta=theta, phi=phi, field="total"), None, None
    axes = {name: axis for name in ("forward", "up") if (axis := getattr(args, name)) is not None}
    write(ds, args.output, args.to, theta, phi, args.basis, **axes)


def _angles(text: str | None, flag: str) -> Any:
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        start, stop, step = map(float, text.split(":"))
        if not 0 < (count := int((stop - start) / step + 1e-9) + 1) <= 1_000_000:
            raise ValueError(count)
    except (ValueError, ArithmeticError):
        raise InputError(f"{flag} {text} is neither START:STOP:STEP nor a list such as 0,45,90.") from None
    return [start + index * step for index in range(count)]
