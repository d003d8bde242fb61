"""From a campaign, or a batch of them, to a solution."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch, Member
from xnfft._datasets.campaign import Campaign
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._retrieval.assemble import completed, give_warnings, group_labels, joined, piece_of
from xnfft._retrieval.classical.transform import transform
from xnfft._retrieval.cluster import Retrieved, clusters_of, solve_cluster
from xnfft._retrieval.gated import GATE_ERROR, with_gate_error
from xnfft._retrieval.lazy import is_lazy
from xnfft._retrieval.runs import Run, delivered, lazy_solutions, on_site, passes_of, read_runs, same_geometry
from xnfft._retrieval.setup.request import Request, screened
from xnfft._retrieval.setup.setup import Setup, set_up
from xnfft._retrieval.sharing import PROVISIONAL, SHOWN, pilots_among, shared_by
from xnfft._retrieval.workers.executors import as_finished, executor_for, spread
from xnfft._retrieval.workers.resume import Checkpoints
from xnfft._solvers.methods.table import check_method
from xnfft._util.blas import serial_blas
from xnfft._util.progress import Report, share, silent
from xnfft._util.resources import available_memory, thread_count
from xnfft._util.units import format_frequency

SetUp = Callable[[Campaign, int, Request], Setup]
# Frequency indices that are solved together, and the numbers of the runs that wait for them.
Task = tuple[list[int], list[int]]
# The number of a run, one of its clusters, and the solution of that.
Finished = Generator[tuple[int, list[int], xr.Dataset], None, None]

# More threads than this mostly wait for the interpreter.
_MOST_THREADS = 4
# Twice what the set-up of a sphere takes, which is the most of any grid.
_BYTES_PER_SAMPLE = 30_000


def retrieve(
    ds: xr.Dataset,
    request: Request,
    report: Report,
    client: Any = None,
    checkpoints: Callable[[Campaign], Checkpoints] | None = None,
) -> xr.Dataset:
    check_method(request.method, request.options)
    executor, batch = executor_for(client), Batch(ds)
    # The samples decide how many waves a transform keeps, so its size is not known in advance.
    if is_lazy(ds) and checkpoints is None and GATE_ERROR not in ds and not request.classical:
        return lazy_solutions(batch, ds, request, report)
    runs = on_site(read_runs(batch, ds, request), report)
    if checkpoints is not None:
        runs = [replace(run, checkpoints=checkpoints(run.campaign)) for run in runs]
    return delivered(batch, solve_runs(runs, report, executor=executor), ds)


def sweep(
    campaign: Campaign,
    request: Request,
    report: Report,
    *,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
    prepare: SetUp = set_up,
) -> xr.Dataset:
    """The solution of one campaign that has been read, along ``position``."""
    (solution,) = solve_runs(
        [Run(campaign, request, checkpoints=checkpoints)], report, executor=executor, prepare=prepare
    )
    give_warnings(solution)
    return solution


def solve_runs(
    runs: Sequence[Run], report: Report, *, executor: Executor | None = None, prepare: SetUp = set_up
) -> list[xr.Dataset]:
    """Solve every cluster that has no checkpoint. Workers take clusters, or the restarts of a single one.

    All runs take a frequency in turn before the next begins, so that one operator in memory serves them all.
    """
    clusters = [clusters_of(run.campaign) for run in runs]
    pieces = [run.checkpoints.load(own) if run.checkpoints else {} for run, own in zip(runs, clusters, strict=True)]
    frequencies, total = runs[0].campaign.frequencies, len(runs) * runs[0].campaign.frequencies.size

    def waiting() -> list[Task]:
        return _tasks((n, cluster) for n, own in enumerate(clusters) for cluster in own if cluster[0] not in pieces[n])

    def finished(tasks: list[Task], start: float, stop: float) -> Finished:
        if executor is not None and len(tasks) > 1:
            return _on_workers(runs, tasks, share(report, start, stop), executor)
        return _in_turn([_with_restarts_on(executor, run) for run in runs], tasks, share(report, start, stop), prepare)

    def keep(number: int, cluster: list[int], piece: xr.Dataset) -> None:
        pieces[number][cluster[0]] = piece
        if (checkpoints := runs[number].checkpoints) is not None:
            checkpoints.save(cluster, piece)

    if len(waiting()) > 1 and not runs[0].request.classical:
        # What the set-up has to say of the ends of the band should come at once, and not from a worker.
        for index in (frequencies.argmin(), frequencies.argmax()):
            prepare(runs[0].campaign, int(index), runs[0].request)
    runs, done = list(runs), 1 - _work(waiting()) / total
    # A pilot keeps what it showed at first, so that a resumed run pools the same evidence.
    first_shown: dict[tuple[int, int], Any] = {}
    for numbers in passes_of(runs):
        units = sorted(
            ((n, cluster) for n in numbers for cluster in clusters[n]), key=lambda unit: frequencies[unit[1][0]]
        )
        pilots = pilots_among(units, runs[numbers[0]].request)
        if tasks := _tasks((n, cluster) for n, cluster in pilots if cluster[0] not in pieces[n]):
            start, done = done, done + (1 - done) * _work(tasks) / (total + _work(tasks))
            with closing(finished(tasks, start, done)) as results:
                for number, cluster, piece in results:
                    piece.encoding[PROVISIONAL] = True
                    keep(number, cluster, piece)
        sharing = shared_by([pieces[n][cluster[0]] for n, cluster in pilots])
        for number in numbers if pilots else ():
            runs[number] = replace(runs[number], request=replace(runs[number].request, known=sharing.known))
        for number, cluster in pilots:
            if (piece := pieces[number][cluster[0]]).encoding.get(PROVISIONAL) and not sharing.upholds(piece):
                first_shown[number, cluster[0]] = pieces[number].pop(cluster[0]).encoding[SHOWN]
    with closing(finished(waiting(), done, 1.0)) as results:
        for number, cluster, piece in results:
            piece.encoding[SHOWN] = first_shown.get((number, cluster[0]))
            keep(number, cluster, piece)
    return list(map(_assembled, runs, clusters, pieces))


def _tasks(units: Iterable[tuple[int, list[int]]]) -> list[Task]:
    """From the numbers of runs, each with one of its clusters."""
    numbers: dict[tuple[int, ...], list[int]] = {}
    for number, cluster in units:
        numbers.setdefault(tuple(cluster), []).append(number)
    return [(list(cluster), own) for cluster, own in sorted(numbers.items())]


def _work(tasks: Sequence[Task]) -> int:
    return sum(len(cluster) * len(numbers) for cluster, numbers in tasks)


def _with_restarts_on(executor: Executor | None, run: Run) -> Run:
    if executor is None or run.request.engine.device != "cpu":
        return run
    settings = replace(run.request.settings, map=partial(spread, executor))
    return replace(run, request=replace(run.request, settings=settings))


def _assembled(run: Run, clusters: list[list[int]], pieces: dict[int, xr.Dataset]) -> xr.Dataset:
    whole = joined([pieces.pop(cluster[0]) for cluster in clusters], clusters)
    whole.encoding = {}
    solution = completed(whole.assign(coherence_group=group_labels(run.campaign)), run.campaign, run.request)
    return with_gate_error(solution, run.request.tolerance)


def _in_turn(runs: Sequence[Run], tasks: Sequence[Task], report: Report, prepare: SetUp) -> Finished:
    count = _work(tasks)
    # Each run's latest result, from which its next frequency can start.
    latest: dict[int, Retrieved] = {}
    for place, task in enumerate(tasks):
        done = _work(tasks[:place])
        if place == 1 and (threads := _threads_for(runs, tasks[place:], latest)) > 1:
            yield from _side_by_side(runs, tasks[place:], share(report, done / count, 1.0), prepare, threads)
            return
        yield from _solved(runs, task, share(report, done / count, (done + _work([task])) / count), prepare, latest)


def _solved(runs: Sequence[Run], task: Task, report: Report, prepare: SetUp, latest: dict[int, Retrieved]) -> Finished:
    cluster, numbers = task
    # The set-ups of the first run stay for all others. One that differs is dropped after its turn.
    first = runs[numbers[0]]
    with first.member.named_in_errors():
        shared = [] if first.request.classical else [prepare(first.campaign, i, first.request) for i in cluster]
    for turn, number in enumerate(numbers):
        run = runs[number]
        label = ", ".join(filter(None, [format_frequency(run.campaign.frequencies[cluster[0]]), str(run.member)]))
        stretch = share(report, turn / len(numbers), (turn + 1) / len(numbers), f"{label}: ")
        with run.member.named_in_errors():
            if run.request.classical:
                stretch(0.0, "transforming")
                results = [transform(run.campaign, index, run.request) for index in cluster]
            else:
                setups = _set_ups(run, cluster, prepare, first, shared)
                neighbour = latest.get(number) if _lacks_phases(run.campaign, cluster[0]) else None
                results = solve_cluster(run.campaign, cluster, setups, run.request, stretch, neighbour)
        latest[number] = results[-1]
        yield number, cluster, piece_of(run.campaign, results)


def _threads_for(runs: Sequence[Run], tasks: Sequence[Task], first: dict[int, Retrieved]) -> int:
    """A grid's products are too small to fill several cores, so its frequencies do, unless each needs its neighbour."""
    if any(result.engine != "grid" for result in first.values()):
        return 1
    if any(_lacks_phases(runs[number].campaign, cluster[0]) for cluster, numbers in tasks for number in numbers):
        return 1
    affordable = available_memory() / (_BYTES_PER_SAMPLE * runs[0].campaign.groups.shape[1])
    return int(min(thread_count(), _MOST_THREADS, len(tasks), affordable))


def _side_by_side(runs: Sequence[Run], tasks: Sequence[Task], report: Report, prepare: SetUp, threads: int) -> Finished:
    def solved(task: Task) -> list[tuple[int, list[int], xr.Dataset]]:
        return list(_solved(runs, task, silent, prepare, {}))

    with serial_blas(), closing(in_order(solved, tasks, threads)) as results:
        for done, ((cluster, _), finished) in enumerate(zip(tasks, results, strict=True), start=1):
            yield from finished
            report(done / len(tasks), f"{format_frequency(runs[0].campaign.frequencies[cluster[0]])}: done")


def _set_ups(run: Run, cluster: list[int], prepare: SetUp, first: Run, shared: list[Setup]) -> list[Setup]:
    if run is first:
        return shared
    campaign, alike = run.campaign, same_geometry(run, first)
    return [
        setup if alike and np.array_equal(campaign.present(i), setup.present) else prepare(campaign, i, run.request)
        for i, setup in zip(cluster, shared, strict=True)
    ]


def _lacks_phases(campaign: Campaign, index: int) -> bool:
    return bool(np.ptp(campaign.groups[index][campaign.present(index)]))


def _solve_apart(parts: list[tuple[xr.Dataset, Request, Member]]) -> list[xr.Dataset]:
    runs = [Run(screened(ds, request), request, member) for ds, request, member in parts]
    task = (list(range(runs[0].campaign.frequencies.size)), list(range(len(runs))))
    return [piece for _, _, piece in _in_turn(runs, [task], silent, set_up)]


def _on_workers(runs: Sequence[Run], tasks: Sequence[Task], report: Report, executor: Executor) -> Finished:
    def parts(cluster: list[int], numbers: list[int]) -> list[tuple[xr.Dataset, Request, Member]]:
        chosen = [runs[number] for number in numbers]
        return [(run.campaign.dataset.isel(frequency=cluster), run.request, run.member) for run in chosen]

    done, count = 0, _work(tasks)
    report(0.0, "waiting for the workers")
    for place, pieces in as_finished(executor, _solve_apart, (parts(*task) for task in tasks)):
        cluster, numbers = tasks[place]
        for number, piece in zip(numbers, pieces, strict=True):
            yield number, cluster, piece
        done += _work([tasks[place]])
        report(done / count, f"{done} of {count} frequencies")
