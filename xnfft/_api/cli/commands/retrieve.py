"""Solve a campaign, write the solution and print the verdict. Run again to resume an interrupted sweep."""

import argparse
import ast
import hashlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xnfft._api.cli.models import add_model_arguments, calibration_of, models_of
from xnfft._api.cli.output import checked_output
from xnfft._api.cli.reading import READING_FLAGS, add_reading_arguments, open_from_arguments
from xnfft._api.cli.wording import flag, with_flags
from xnfft._util.errors import InputError
from xnfft._util.interrupts import at_interrupt

if TYPE_CHECKING:
    import xarray as xr

_UNRELIABLE = 3
_AS_GIVEN = (
    *("refine", "tolerance", "noise_level", "regularization", "prior", "restarts", "seed"),
    *("engine", "precision", "accuracy", "device"),
)
# These change nothing in the solution, so a resumed run may differ in them.
_OUTSIDE_THE_RESULT = ("run", "output", "strict", "strict_copolar", "workers", "progress")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="SOLUTION.nc", help="the NetCDF file to write")
    add("--strict", action="store_true", help=f"exit with status {_UNRELIABLE} if a frequency is not reliable")
    add("--strict-copolar", action="store_true", help="the same, by the verdict on the co-polar field alone")
    add("--workers", type=int, default=1, metavar="N", help="processes for the frequencies or restarts (default: 1)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")

    add = parser.add_argument_group("the instrument's errors").add_argument
    add(
        "--calibrate",
        action="append",
        metavar="TERMS",
        help="the terms to fit, such as channels,drift; or with their standard deviations, such as "
        "channels=0.5dB:10deg,positions=2cm (default: auto, those that the data shows)",
    )
    add("--calibration", metavar="FILE.nc", help="an earlier solution from this range, or its calibration, to apply")
    add("--no-calibrate", action="store_true", help="take the instrument as perfect")

    add = parser.add_argument_group("solving").add_argument
    add(
        "--method",
        default="auto",
        help="classical, for the textbook's transform, or a name from xnfft.methods() (default: auto)",
    )
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="an option of the method; may be repeated")
    add("--refine", action=argparse.BooleanOptionalAction, default=True, help="--no-refine: the method as published")
    add("--tolerance", metavar="DB", help="the largest error estimate that is called reliable (default: -25)")
    add("--noise-level", metavar="DB", help="the noise relative to the largest sample (default: estimated)")
    add("--regularization", metavar="DB", help="the Tikhonov weight (default: from the noise)")
    add("--prior", help="learned, or white for equally strong sources (default: auto, learned if phases are missing)")
    add("--restarts", type=int, metavar="N", help="independent starts that check a result with no certificate")
    add("--seed", type=int, help="the seed of every random choice (default: 0)")
    add("--engine", help="auto, dense, direct or fast (default: auto)")
    add("--precision", help="double or single (default: double)")
    add("--accuracy", type=float, help="the relative error allowed to the fast engine (default: 1e-4)")
    add("--device", help="cpu or cuda (default: cpu)")
    add_model_arguments(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from xnfft._api.cli.processes import process_pool
    from xnfft._datasets.summary import summarize
    from xnfft._retrieval.retrieve import retrieve
    from xnfft._retrieval.setup.request import make_request
    from xnfft._retrieval.workers.resume import CheckpointFolder
    from xnfft._solvers.methods.table import check_method
    from xnfft._util.progress import progress_bar

    output = checked_output(args.output, args)
    if args.workers < 1:
        raise InputError(f"--workers must be 1 or more; got {args.workers}.")
    options = dict(map(_option, args.option))
    check_method(args.method, options)
    arguments = {name: getattr(args, name) for name in _AS_GIVEN} | models_of(args) | _calibration(args)
    request = make_request(args.method, **arguments | options)
    campaign = open_from_arguments(args)

    def announce(done: int, count: int) -> None:
        print(f"xnfft: resuming with {done} of {count} frequencies done", file=sys.stderr)

    folder = CheckpointFolder(output.with_name(f"{output.name}.partial"), _recipe(args), announce)
    with at_interrupt(folder.farewell):
        with process_pool(args.workers) as executor, progress_bar(args.progress) as report:
            solution = retrieve(campaign, request, report, executor or False, folder.for_campaign)
        solution.nfft.to_netcdf(output)
    with at_interrupt(folder.clear):
        folder.clear()
    # In the summary, noise_level is the name of a result.
    print(with_flags(summarize(solution), vars(args).keys() - {"noise_level"}))
    return _status(solution, args)


def _calibration(args: argparse.Namespace) -> dict[str, Any]:
    if len(given := [flag(name) for name in ("calibrate", "no_calibrate", "calibration") if getattr(args, name)]) > 1:
        raise InputError(f"{' and '.join(given)} contradict each other; give one.")
    if args.calibration:
        return {"calibrate": _kept(args.calibration)}
    if args.no_calibrate:
        return {"calibrate": False}
    return {"calibrate": calibration_of(args.calibrate)} if args.calibrate else {}


def _kept(path: str) -> "xr.Dataset":
    import xarray as xr

    try:
        return xr.load_dataset(Path(path).expanduser(), engine="netcdf4", drop_variables="coefficients")
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"--calibration needs a NetCDF file, and {path} cannot be read as one ({error}).") from None


def _recipe(args: argparse.Namespace) -> dict[str, Any]:
    """What a checkpoint depends on, beside the campaign. Of the reading flags, only their effect on that counts."""
    recipe = {
        name: value for name, value in vars(args).items() if name not in (*_OUTSIDE_THE_RESULT, *READING_FLAGS, "files")
    }
    for name in ("probe", "calibration"):
        if recipe[name] is not None and (path := Path(recipe[name]).expanduser()).is_file():
            recipe[name] = hashlib.sha256(path.read_bytes()).hexdigest()
    return recipe


def _status(solution: "xr.Dataset", args: argparse.Namespace) -> int:
    whole = bool(solution["reliable"].all())
    copolar = bool(solution.get("copolar_reliable", solution["reliable"]).all())
    if args.strict and copolar and not whole:
        print("xnfft: only the co-polar field is reliable; --strict-copolar accepts that", file=sys.stderr)
    return _UNRELIABLE if (args.strict and not whole) or (args.strict_copolar and not copolar) else 0


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"--option takes NAME=VALUE, such as iterations=500; got {text!r}.")
    try:
        parsed = ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError, TypeError):
        parsed = value
    return name.replace("-", "_"), parsed
