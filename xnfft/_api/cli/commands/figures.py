"""Print the key figures of a solution or a pattern with their uncertainties, and the gain if it can be known."""

import argparse

from xnfft._api.cli.models import named_sizes
from xnfft._api.cli.output import checked_output
from xnfft._api.cli.reading import add_reading_arguments, open_from_arguments
from xnfft._api.cli.signing import add_signing_arguments, gain_arguments
from xnfft._util.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="TABLE.csv", help="also write a table with a row for each frequency")
    parser.add_argument("--budget", action="store_true", help="list what each cause adds to the uncertainties")
    add_signing_arguments(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from xnfft._api.cli.tables import figure_table, printed
    from xnfft._datasets.batch import batch_dims
    from xnfft._datasets.schema import kind_of
    from xnfft._io.atomic import replacing
    from xnfft._io.tables.writer import write_table

    if args.output is not None:
        checked_output(args.output, args)
    ds = open_from_arguments(args)
    if kind_of(ds) == "campaign":
        raise InputError("Figures need a solution or a pattern, not a scan. Solve it with xnfft retrieve first.")
    if args.budget or args.uncertainty:
        figures = ds.nfft.budget(co=args.co, **named_sizes(args.uncertainty or []))
    else:
        figures = ds.nfft.figures(co=args.co)
    if given := gain_arguments(args):
        gain = ds.nfft.gain(**given).drop_dims(["theta", "phi"])
        # A budget's uncertainty of the gain has more causes in it, and stays.
        figures = figures.assign({name: gain[name] for name in gain.data_vars if name not in figures})
    figures = figures.assign({name: ds[name] for name in ("reliable", "copolar_reliable") if name in ds})
    print(printed(figures, batch_dims(ds), with_causes=args.budget))
    if args.output is not None:
        with replacing(args.output) as scratch:
            write_table(figure_table(figures, batch_dims(ds)), scratch, batch_dims(ds))
        print(f"Wrote {args.output}")
