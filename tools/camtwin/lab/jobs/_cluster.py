"""Jobs on a Dask cluster."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from camtwin.lab.jobs._job import Job, Outcome, Report, attempt, explain
from camtwin.lab.jobs._same_code import portable_functions, refuse_others
from isp.errors import SettingError

CONNECT_SECONDS = 5.0
NO_WORKER_SECONDS = 30.0
# Enough to keep a large cluster busy, without handing the scheduler a million tasks at once.
_MOST_SUBMITTED = 4096


def run_on_cluster(
    function: Callable[..., Any], jobs: Sequence[Job], address: str, report: Report
) -> None:
    """Run the jobs on the scheduler's workers. Dask hands a lost worker's jobs to the others."""
    with _connected(address) as client:
        import cloudpickle

        build, introduce, call_if_same = portable_functions()
        ours = build()
        # A worker that joins later, or does not answer now, is checked with each job.
        refuse_others(client.run(introduce, on_error="ignore").values(), ours)
        waiting = iter(jobs)
        running: dict[Any, Job] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        worker_seen = time.monotonic()
        while True:
            for job in islice(waiting, _MOST_SUBMITTED - len(running)):
                # As bytes, Dask does not search the job for tasks, and no other camtwin opens it.
                call = cloudpickle.dumps(partial(attempt, function, job))
                future = client.submit(call_if_same, ours, call, key=f"camtwin-{uuid.uuid4().hex}")
                running[future] = job
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=0.5)
            except queue.Empty:
                if _has_workers(client, address):
                    worker_seen = time.monotonic()
                elif time.monotonic() - worker_seen > NO_WORKER_SECONDS:
                    raise SettingError(
                        f"the Dask scheduler at {address} has no workers; "
                        f"start some with `dask worker {address}`"
                    ) from None
                continue
            worker_seen = time.monotonic()
            try:
                outcome = future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:
                # The result went down with its worker, and Dask is computing it again.
                future.add_done_callback(ended.put)
                continue
            except Exception as error:
                _has_workers(client, address)
                outcome = Outcome(running[future].key, error=_explain_failure(error))
            if not isinstance(outcome, Outcome):
                refuse_others([outcome], ours)
            del running[future]
            future.release()
            report(outcome)


def _explain_failure(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "every Dask worker that ran it died"
    return f"a Dask worker could not load it: {explain(error)}"


def _has_workers(client: Any, address: str) -> bool:
    """Ask the scheduler, and stop the run if it is gone."""
    try:
        if client.status == "running":
            return bool(client.nthreads())
    except OSError:
        pass
    raise SettingError(
        f"lost the Dask scheduler at {address}. "
        "Finished items are kept; run the same command again to go on"
    )


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SettingError("--scheduler needs Dask: pip install 'camtwin[cluster]'") from None
    try:
        # A client that was given a malformed address hangs when it is collected.
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise SettingError(f"'{address}' is not a scheduler's address; write tcp://HOST:8786")
    # Dask logs a traceback for each fault that we put into one sentence.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            cause = "nothing answers" if isinstance(error, OSError) else str(error)
            raise SettingError(
                f"cannot reach a Dask scheduler at {address}: {cause}. "
                "Start one with `dask scheduler`, and give its address as tcp://HOST:8786"
            ) from None
        try:
            yield client
        finally:
            client.close()
    finally:
        logger.setLevel(level)
