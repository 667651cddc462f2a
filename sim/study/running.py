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

CASES = "cases.jsonl"
_CONNECT_S = 10


def results(setting: Setting, folder: Path, jobs: int | None, address: str | None) -> list[Scores]:
    """In the order of the cases, however they were run."""
    cases = setting.study.cases
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / CASES).open("a+b", buffering=0) as file:
            done = _resumed(file, setting, folder)
            left = [case for case in cases if case not in done]
            running = _on_dask(setting, left, address) if address else _here(setting, left, jobs)
            with contextlib.closing(running):
                for rows in tqdm(running, total=len(cases), initial=len(cases) - len(left), unit="case", smoothing=0):
                    file.write(json.dumps({"settings": setting.digest, "rows": rows}).encode() + b"\n")
                    done[_case_of(rows)] = rows
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from error
    return [row for case in cases for row in done[case]]


def _resumed(file: BinaryIO, setting: Setting, folder: Path) -> dict[Case, list[Scores]]:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        raise InputError(f"{folder}: is in use by another study") from None
    file.seek(0)
    data, done = file.read(), {}
    for number, line in enumerate(data.split(b"\n")[:-1], 1):
        try:
            kept = json.loads(line)
            done[_case_of(kept["rows"])], digest = kept["rows"], kept["settings"]
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{folder / CASES}, line {number}: is damaged; remove that line to go on") from None
        if digest != setting.digest:
            raise InputError(f"{folder}: holds a study with other settings; give --out another folder")
    file.truncate(data.rfind(b"\n") + 1)  # a line that was cut off
    return done


def _case_of(rows: list[Scores]) -> Case:
    return Case(*(rows[0][name] for name in Case._fields))


def _named(setting: Setting, case: Case) -> list[Scores]:
    try:
        return run_case(setting, case)
    except InputError as error:
        raise InputError(f"{case.scheme} at {case.size:,g}: {error}") from None


def _here(setting: Setting, cases: list[Case], jobs: int | None) -> Generator[list[Scores], None, None]:
    jobs = max(min(jobs or len(os.sched_getaffinity(0)), len(cases)), 1)
    if jobs == 1:
        yield from (_named(setting, case) for case in cases)
        return
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield from (future.result() for future in as_completed([pool.submit(_named, setting, it) for it in cases]))
    except BrokenProcessPool as error:
        raise InputError("a worker was killed, perhaps for lack of memory; run again, with fewer --jobs") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _on_dask(setting: Setting, cases: list[Case], address: str) -> Generator[list[Scores], None, None]:
    with needs_extra("dask", "--dask"):
        import distributed
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from error
    with client:
        futures = [client.submit(_named, setting, case, pure=False) for case in cases]
        try:
            yield from (future.result() for future in distributed.as_completed(futures))
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise InputError(
                f"{address}: the cluster failed ({error}); has every worker survey-guidance[dask]?"
            ) from error
