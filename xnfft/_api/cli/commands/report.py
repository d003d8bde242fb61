"""Write a self-contained HTML page on a solution."""

import argparse
from pathlib import Path
from typing import Any

import xnfft
from xnfft._api.cli.models import named_sizes
from xnfft._api.cli.output import checked_output
from xnfft._api.cli.reading import add_reading_arguments, items_of, open_from_arguments
from xnfft._api.cli.signing import add_signing_arguments, gain_arguments
from xnfft._util.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", help="the page (default: the file's name with .html); for a batch, such as '{beam}.html'")
    add("--title", help="the page's title")
    add("--reference", metavar="FILE", help="a pattern or a solution to compare with")
    add("--mask", metavar="FILE", help="limits for cuts: lines of angle,upper or angle,upper,lower in degrees and dB")
    add("--mask-phi", metavar="ANGLES", help="the planes of the cuts that the mask is for (default: 0,90)")
    add("--mask-theta", metavar="ANGLES", help="in place of those, the cones of cuts along phi")
    add_signing_arguments(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from xnfft._datasets.schema import kind_of

    output = args.output or Path(args.files[0]).with_suffix(".html")
    checked_output(output, args)
    mask, solution = _mask(args), open_from_arguments(args)
    if (kind := kind_of(solution)) != "solution":
        raise InputError(f"A report needs a solution, not a {kind}. Solve a scan with xnfft retrieve first.")
    for_gain = gain_arguments(args)
    solution.nfft.report(
        output,
        reference=xnfft.open_dataset(args.reference) if args.reference else None,
        title=args.title,
        inputs=list(filter(None, [*args.files, args.reference, args.standard, args.mask])),
        gain=solution.nfft.gain(**for_gain) if for_gain else None,
        tolerances=named_sizes(args.uncertainty) if args.uncertainty else None,
        mask=mask,
        co=args.co,
    )
    print(f"Wrote {output}")


def _mask(args: argparse.Namespace) -> dict[str, Any] | None:
    cuts = {name: items_of([text]) for name, text in (("phi", args.mask_phi), ("theta", args.mask_theta)) if text}
    if args.mask is None and cuts:
        raise InputError("--mask-phi and --mask-theta need the limits; give them with --mask.")
    return None if args.mask is None else {"mask": _limits(Path(args.mask).expanduser()), **cuts}


def _limits(path: Path) -> list[list[float | None]]:
    """A spreadsheet's CSV, with commas, or with semicolons and decimal commas. It may begin with a line of names."""
    from xnfft._io.text import Source

    rows: list[list[float | None]] = []
    for number, line in enumerate(Source(path).lines(), 1):
        cells = [cell.strip(' "') for cell in (line.replace(",", ".").split(";") if ";" in line else line.split(","))]
        if not any(cells) or cells[0].startswith("#") or (not rows and cells[0][:1].isalpha()):
            continue
        try:
            angle, upper, lower = cells if len(cells) == 3 else (*cells, "")
            rows.append([float(angle), *(float(limit) if limit else None for limit in (upper, lower))])
        except ValueError:
            raise InputError(f"{path}, line {number}: {line!r} is not angle,upper or angle,upper,lower.") from None
    return rows
