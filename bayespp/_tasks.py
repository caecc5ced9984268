"""Running many fits, here or on a Dask client, with the same results either way."""

import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from bayespp._checks import ConvergenceWarning, DataWarning, check_integer, warn
from bayespp._io._checkpoints import Checkpoints, digest
from bayespp._types import Seed

# Numbers, text and arrays by name. Each has ``error``, which is empty if the task succeeded.
Outcome: TypeAlias = dict[str, Any]
Task: TypeAlias = tuple[Callable[..., Outcome], tuple[Any, ...]]

DIAGNOSTICS = ("ess", "r_hat", "divergences")
_CATEGORIES = {kind.__name__: kind for kind in (ConvergenceWarning, DataWarning)}
_QUEUED_PER_THREAD = 4


def root_seed(seed: Seed, store: Any = None) -> int:
    if seed is None and store is not None:
        raise ValueError("Work can be resumed only if it can be repeated. Give `store` a `seed`.")
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return check_integer("seed", seed, 0)


def seed_for(seed: int, *labels: Any) -> int:
    """A seed that follows from what a task is, and not from its place among the others."""
    return int(digest((seed, labels)), 16) % 2**63


def quiet(method: Any) -> Any:
    """The method without a progress bar of its own."""
    has_bar = getattr(method, "progressbar", False) and hasattr(method, "_replace")
    return method._replace(progressbar=False) if has_bar else method


class _WarningLog:
    """Gives each thread its own warnings, which `warnings.catch_warnings` alone cannot."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._logs: dict[int, list[str]] = {}
        self._restore = ExitStack()

    @contextmanager
    def record(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._logs:
                self._restore.enter_context(warnings.catch_warnings())
                for kind in _CATEGORIES.values():
                    warnings.simplefilter("always", kind)
                self._show_other, warnings.showwarning = warnings.showwarning, self._show
            outer = self._logs.get(thread)
            log = self._logs[thread] = []
        try:
            yield log
        finally:
            with self._lock:
                del self._logs[thread]
                if outer is not None:
                    self._logs[thread] = outer
                if not self._logs:
                    self._restore.close()

    def _show(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        log = self._logs.get(threading.get_ident())
        if log is None or category not in _CATEGORIES.values():
            self._show_other(message, category, *where, **more)
        else:
            log.append(f"{category.__name__}: {' '.join(str(message).split())}")


_WARNINGS = _WarningLog()


def _failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}", "warnings": ""}


def _attempt(function: Callable[..., Outcome], arguments: tuple[Any, ...]) -> Outcome:
    started = time.perf_counter()
    with _WARNINGS.record() as log:
        try:
            outcome = function(*arguments)
        except Exception as error:
            return _failure(error)
    timing = {"seconds": time.perf_counter() - started}
    return timing | outcome | {"error": "", "warnings": "\n".join(dict.fromkeys(log))}


def check_client(client: Any) -> None:
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise ValueError(f"client={client!r} must be a dask.distributed.Client, or left out.")


def run_tasks(
    keys: Sequence[Hashable],
    make: Callable[[Any], Task],
    *,
    label: str,
    client: Any,
    store: Any,
    settings: Mapping[str, Any],
    progress: bool,
) -> dict[Any, Outcome]:
    """The outcome of ``make(key)`` for each key, in the keys' order.

    An exception in a task is its outcome and spares the rest. It is not stored, so a second run
    tries that task again.
    """
    check_client(client)
    saved = None if store is None else Checkpoints(store, {**settings, "kind of work": label})
    done = {key: found for key in keys if saved and (found := saved.get(key))}
    tasks = ((key, make(key)) for key in keys if key not in done)
    finished = (
        ((key, _attempt(*task)) for key, task in tasks)
        if client is None
        else _on_cluster(tasks, client)
    )
    bar = tqdm(desc=label, total=len(keys), initial=len(done), disable=not progress, delay=0.5)
    try:
        for key, outcome in finished:
            if saved and not outcome["error"]:
                saved.put(key, outcome)
            done[key] = outcome
            bar.update()
    finally:
        finished.close()
        bar.close()
    return {key: done[key] for key in keys}


def _on_cluster(tasks: Iterator[tuple[Any, Task]], client: Any) -> Any:
    """Keep a short queue full, so that memory is bounded and an interruption wastes little."""
    from distributed import KilledWorker, as_completed

    running: dict[Any, Any] = {}
    queue = as_completed(loop=client.loop)
    room, counted = 0, -np.inf
    try:
        while True:
            if time.monotonic() > counted + 5:  # a cluster may grow
                room = _QUEUED_PER_THREAD * max(4, sum(client.nthreads().values()))
                counted = time.monotonic()
            for key, task in islice(tasks, max(0, room - len(running))):
                future = client.submit(_Call(*task), pure=False)
                running[future] = key
                queue.add(future)
            if not running:
                return
            future = next(queue)
            try:
                outcome = future.result()
            except KilledWorker as error:
                outcome = _failure(error)
            yield running.pop(future), outcome
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


class _Call:
    """Hides a task's arguments from Dask, which would rebuild any dataclass that it met."""

    def __init__(self, function: Callable[..., Outcome], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Outcome:
        return _attempt(self.function, self.arguments)


def report(outcomes: Iterable[tuple[str, Outcome]]) -> None:
    """Pass on failures and warnings, once for each name and kind however many fits met them."""
    total: dict[str, int] = defaultdict(int)
    said: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, outcome in outcomes:
        total[name] += 1
        lines = [line.partition(": ") for line in outcome["warnings"].splitlines()]
        firsts = {kind: text for kind, _, text in reversed(lines)}
        for kind, text in ({"": outcome["error"]} if outcome["error"] else firsts).items():
            said[name, kind].append(text)
    for (name, kind), texts in said.items():
        often = f" in {len(texts):,} of {total[name]:,} fits" if total[name] > 1 else ""
        verb = "warned" if kind else "failed"
        warn(f"{name} {verb}{often}: {texts[0]}", _CATEGORIES.get(kind, UserWarning))
