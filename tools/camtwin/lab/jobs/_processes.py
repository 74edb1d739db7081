"""Jobs in spawned processes.

The standard pools fail every waiting job when one process crashes, and outlive a killed parent.
Here each process has one job at a time, so a crash costs that job alone.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from camtwin.lab.jobs._job import Job, Outcome, Report, attempt
from isp.engine.threads import thread_count
from isp.errors import CamtwinError

_GRACE_SECONDS = 2.0


class _Worker:
    def __init__(self, threads: int) -> None:
        # Never fork: OpenMP, which LibRaw uses, hangs or dies in a forked child.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads))
        self.job: Job | None = None
        self.process.start()
        far_end.close()

    def give(self, function: Callable[..., Any], job: Job) -> None:
        self.job = job
        # If the process has just died, the next receive says so.
        with suppress(ConnectionError):
            self.pipe.send((function, job))

    def stop(self) -> None:
        self.process.terminate()
        self.process.join(_GRACE_SECONDS)
        self.process.kill()
        self.process.join()
        self.pipe.close()

    def last_words(self) -> Outcome:
        self.process.join(_GRACE_SECONDS)
        status = self.process.exitcode or 0
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        if self.job is None:
            raise CamtwinError(
                f"a worker process could not start ({cause}); in a script, "
                'put the call under `if __name__ == "__main__":` or use one worker'
            )
        return Outcome(self.job.key, error=f"the process that ran it died ({cause})")


def run_in_processes(
    function: Callable[..., Any], jobs: Sequence[Job], count: int, report: Report
) -> None:
    """Run the jobs on `count` processes, which share the cores between them."""
    threads = max(1, thread_count() // count)
    waiting = deque(jobs)
    workers: list[_Worker] = []
    unfinished = len(jobs)
    try:
        while unfinished:
            while waiting and len(workers) < count:
                workers.append(_Worker(threads))
            ready = wait([worker.pipe for worker in workers])
            for worker in [worker for worker in workers if worker.pipe in ready]:
                try:
                    outcome = worker.pipe.recv()
                except (EOFError, ConnectionError):
                    outcome = worker.last_words()
                    gone = True
                else:
                    gone = not waiting
                if outcome is not None:
                    report(outcome)
                    unfinished -= 1
                if gone:
                    worker.stop()
                    workers.remove(worker)
                else:
                    worker.give(function, waiting.popleft())
    finally:
        for worker in workers:
            worker.stop()


def _serve(pipe: Any, threads: int) -> None:
    # Ctrl-C reaches the whole process group. The parent alone answers it, and then ends us.
    # The function comes later through the pipe, so that its slow imports are covered too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ["CAMTWIN_THREADS"] = str(threads)
    # Standard output belongs to the command's result, whatever a plug-in prints.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        while True:
            pipe.send(attempt(*pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
