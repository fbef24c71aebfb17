"""Workers on this machine's cores. A worker imports this module before it can take Ctrl-C quietly, so keep it light."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

DIED = "Its worker process died each time that it tried this sensor, perhaps for lack of memory."
_TRIES = 2


class _Job(NamedTuple):
    ticket: int
    task: Any
    tries: int
    worker: ProcessPoolExecutor


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """Processes that start when there is work for them.

    Each is a pool of its own: in a shared pool, one death fails every task and does not say which was the cause.
    """

    def __init__(self, work: Callable[[Any], Any], count: int) -> None:
        self._work, self._count = work, count
        self._idle: list[ProcessPoolExecutor] = []
        self._jobs: dict[Future, _Job] = {}

    def capacity(self) -> int:
        return self._count

    def submit(self, ticket: int, task: Any, tries: int = 1) -> None:
        # A forked process would inherit the locks of the reader's and the progress bar's threads.
        spawn = multiprocessing.get_context("spawn")
        worker = self._idle.pop() if self._idle else ProcessPoolExecutor(1, spawn, _follow_parent)
        try:
            self._jobs[worker.submit(self._work, task)] = _Job(ticket, task, tries, worker)
        except BrokenProcessPool:  # It died while idle.
            worker.shutdown()
            self.submit(ticket, task, tries)

    def next_done(self) -> tuple[int, Any]:
        while True:
            future = wait(self._jobs, return_when=FIRST_COMPLETED).done.pop()
            job = self._jobs.pop(future)
            if not isinstance(future.exception(), BrokenProcessPool):
                self._idle.append(job.worker)
                return job.ticket, future.result()
            job.worker.shutdown()
            if job.tries == _TRIES:
                return job.ticket, DIED
            self.submit(job.ticket, job.task, job.tries + 1)

    def close(self) -> None:
        for worker in [*self._idle, *(job.worker for job in self._jobs.values())]:
            worker.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """End without a traceback on Ctrl-C, and do not outlive a parent that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
