"""Score the matrix-free solver on a folder of acceptance cases, by the limits of that folder's score.py.

    python benchmarks/matrix_free_cases.py FOLDER [--engine fast] [--regime preconditioned] [CHECK ...]

The cases are small, so the solver would choose a reduced basis. ``--regime`` withholds the memory for that, and so
forces the iterations that large problems take.
"""

import argparse
import runpy
import sys
from dataclasses import replace
from functools import partialmethod
from pathlib import Path
from unittest.mock import patch

from xnfft._api.accessor.retrieval import Retrieval
from xnfft._solvers.budget import Budget

REGIMES = {"auto": {}, "preconditioned": {"reduced_rank": 0}, "plain": {"reduced_rank": 0, "sketch_rank": 0}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="*", metavar="CHECK")
    parser.add_argument("--engine", choices=("direct", "fast"), default="direct")
    parser.add_argument("--precision", choices=("double", "single"), default="double")
    parser.add_argument("--regime", choices=REGIMES, default="auto")
    args = parser.parse_intermixed_args()
    retrieve = partialmethod(Retrieval.retrieve, engine=args.engine, precision=args.precision)
    budget_of = Budget.of
    with (
        patch.object(Retrieval, "retrieve", retrieve),
        patch.object(Budget, "of", lambda shape: replace(budget_of(shape), **REGIMES[args.regime])),
        patch.object(sys, "argv", ["score.py", "--folder", str(args.folder), *args.checks]),
    ):
        runpy.run_path(str(args.folder / "score.py"), run_name="__main__")


if __name__ == "__main__":
    main()
