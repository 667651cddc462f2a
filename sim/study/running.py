"""Run the cases that a folder does not hold yet, here or on a Dask cluster, and keep each as it finishes."""

import contextlib
import fcntl
import json
import multiprocessing
import os
import signal
from collections.abc import Generator
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import BinaryIO

from tqdm import tqdm

from guidance.util.errors import InputError, needs_extra
from sim.study.settings import Case, Setting
from sim.study.trial import Scores, run_case

_CASES_FILE = "cases.jsonl"
_CONNECT_S = 10

_FinishedCases = Generator[list[Scores], None, None]  # the rows of each case, in the order in which they finish


def results(setting: Setting, folder: Path, jobs: int | None, address: str | None) -> list[Scores]:
    """Run what is left of a study, and return all its rows in the order of the cases.

    The cases run on the Dask scheduler at `address`, or else here in `jobs` processes, by default one to a core.
    """
    cases = setting.study.cases
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / _CASES_FILE).open("a+b", buffering=0) as file:
            _lock(file, folder)
            done = _read_finished(file, setting, folder)
            left = [case for case in cases if case not in done]
            finished = _run_on_dask(setting, left, address) if address else _run_here(setting, left, jobs)
            with contextlib.closing(finished):
                for rows in tqdm(finished, total=len(cases), initial=len(cases) - len(left), unit="case", smoothing=0):
                    file.write(json.dumps({"settings": setting.digest, "rows": rows}).encode() + b"\n")
                    done[_case_of(rows)] = rows
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from error
    return [row for case in cases for row in done[case]]


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        raise InputError(f"{folder}: is in use by another study") from None


def _read_finished(file: BinaryIO, setting: Setting, folder: Path) -> dict[Case, list[Scores]]:
    """The cases that the file holds. A last line that was cut off is removed from it."""
    file.seek(0)
    data = file.read()
    *whole_lines, cut_off = data.split(b"\n")
    done = {}
    for number, line in enumerate(whole_lines, 1):
        try:
            record = json.loads(line)
            done[_case_of(record["rows"])] = record["rows"]
            digest = record["settings"]
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{folder / _CASES_FILE}, line {number}: is damaged; remove that line to go on") from None
        if digest != setting.digest:
            raise InputError(f"{folder}: holds a study with other settings; give --out another folder")
    file.truncate(len(data) - len(cut_off))
    return done


def _case_of(rows: list[Scores]) -> Case:
    return Case(*(rows[0][name] for name in Case._fields))


def _run_one(setting: Setting, case: Case) -> list[Scores]:
    """Run a case, and name it in any InputError."""
    try:
        return run_case(setting, case)
    except InputError as error:
        raise InputError(f"{case.scheme} at {case.size:,g}: {error}") from None


def _run_here(setting: Setting, cases: list[Case], jobs: int | None) -> _FinishedCases:
    processes = min(jobs or len(os.sched_getaffinity(0)), len(cases))
    if processes <= 1:
        yield from (_run_one(setting, case) for case in cases)
        return
    pool = ProcessPoolExecutor(
        processes,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        futures = [pool.submit(_run_one, setting, case) for case in cases]
        yield from (future.result() for future in as_completed(futures))
    except BrokenProcessPool as error:
        raise InputError("a worker was killed, perhaps for lack of memory; run again, with fewer --jobs") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_dask(setting: Setting, cases: list[Case], address: str) -> _FinishedCases:
    with needs_extra("dask", "--dask"):
        import distributed
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from error
    with client:
        futures = [client.submit(_run_one, setting, case, pure=False) for case in cases]
        try:
            yield from (future.result() for future in distributed.as_completed(futures))
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise InputError(
                f"{address}: the cluster failed ({error}); has every worker survey-guidance[dask]?"
            ) from error
