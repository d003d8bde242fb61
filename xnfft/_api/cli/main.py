"""The entry point: parse, run one command, and turn errors and warnings into plain lines."""

import argparse
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from xnfft._api.cli import commands
from xnfft._api.cli.reading import with_vectors_joined
from xnfft._api.cli.wording import with_flags
from xnfft._util.errors import XnfftError
from xnfft._util.interrupts import INTERRUPTED
from xnfft._version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="xnfft", description="Antenna near fields to far fields, with or without phase."
    )
    parser.add_argument("--version", action="version", version=f"xnfft {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        subparser = subparsers.add_parser(found.name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(with_vectors_joined(sys.argv[1:] if argv is None else argv))
    names = vars(args).keys() - {"run", "files"}
    given = {name for name in names if getattr(args, name) is not None}

    def say(kind: str, message: object) -> None:
        print(f"xnfft: {kind}: {with_flags(str(message), names, given)}", file=sys.stderr)

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy console cannot show θ or ×
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            return int(args.run(args) or 0)
        except (XnfftError, OSError, MemoryError) as error:
            say("error", str(error) or "out of memory")
            return 1
        except KeyboardInterrupt:
            print("xnfft: interrupted", file=sys.stderr)
            return INTERRUPTED
