"""Running tasks on this machine's cores."""

import os
import threading
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice
from typing import Any, Protocol, TypeVar

from faultsim.bench.rig import Rig
from faultsim.errors import FaultsimError
from faultsim.processes import Child, ChildDied
from faultsim.spice.session import Session

_ATTEMPTS = 5


class Work(Protocol):
    """Anything that a worker can do alone. Its `str` names it in a message."""

    def run(self, rigs: Mapping[str, Rig], session: Session) -> Any: ...


Task = TypeVar("Task", bound=Work)


def available_cores() -> int:
    """The cores that this process may use, which a batch system can limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_tasks(
    tasks: Iterable[Task], rigs: Mapping[str, Rig], session: Session, jobs: int
) -> Generator[tuple[Task, Any], None, None]:
    """Each task with its result, as they finish. One job runs here, in `session`.

    `rigs` has one for each corner.
    """
    if jobs == 1:
        for task in tasks:
            yield task, task.run(rigs, session)
        return
    session.close()
    with closing(Pool(rigs, jobs)) as pool:
        yield from pool.results(tasks)


class Pool:
    """Up to `jobs` workers, which start when needed and stay for the next tasks until closed."""

    def __init__(self, rigs: Mapping[str, Rig], jobs: int) -> None:
        self._workers, self._threads, self._jobs = Workers(rigs), ThreadPoolExecutor(jobs), jobs

    def results(self, tasks: Iterable[Task]) -> Generator[tuple[Task, Any], None, None]:
        waiting = iter(tasks)
        running: set[Future[tuple[Task, Any]]] = set()
        while True:
            more = islice(waiting, 2 * self._jobs - len(running))
            running |= {self._threads.submit(self._workers.run, task) for task in more}
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)

    def close(self) -> None:
        self._workers.stop()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close()


class Workers:
    """A worker process for each thread that asks, replaced if it dies."""

    def __init__(self, rigs: Mapping[str, Rig]) -> None:
        self._rigs = rigs
        self._children: dict[int, Child] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def run(self, task: Task) -> tuple[Task, Any]:
        for _ in range(_ATTEMPTS):
            try:
                answer = self._child().ask(task)
            except ChildDied:
                with self._lock:
                    del self._children[threading.get_ident()]
                continue
            if isinstance(answer, FaultsimError):
                raise answer
            return task, answer
        raise FaultsimError(
            f"a worker died {_ATTEMPTS} times on {task}.",
            "If memory is short, use fewer jobs. The same command resumes the run.",
        )

    def _child(self) -> Child:
        with self._lock:
            if self._stopped:
                raise FaultsimError("the run was stopped.")
            if child := self._children.get(threading.get_ident()):
                return child
            child = self._children[threading.get_ident()] = Child("faultsim.engine.worker")
        child.ask(self._rigs)
        return child

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for child in self._children.values():
                child.kill()

    def close(self) -> None:
        for child in self._children.values():
            child.close()
