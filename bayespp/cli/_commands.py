"""bayespp fit and bayespp compare."""

import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

import bayespp as bp
from bayespp._checks import check_probability
from bayespp._io._atomic import check_target, replacing
from bayespp.cli._parser import COMPARED, METHODS
from bayespp.data._base import plural

_READ_OPTIONS = (
    "time", "trial", "unit", "errors", "dayfirst", "format", "epoch", "tz", "ambiguous",
    "first_year", "decimal", "sep", "encoding", "sheet",
)  # fmt: skip
_IMAGES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@contextmanager
def _working(task: str) -> Iterator[None]:
    """Show the time passing, on a terminal, once a task has taken a second."""
    done = threading.Event()
    with tqdm(desc=task, bar_format="{desc}: {elapsed}", delay=1, leave=False, disable=None) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def _check_outputs(arguments: Namespace) -> None:
    """Find a bad output path before the work, not after it."""
    taken = [Path(arguments.file).resolve()]
    for flag in ("out", "plot", "save"):
        path = getattr(arguments, flag, None)
        if path is None:
            continue
        if check_target(path) in taken:
            raise ValueError(
                f"--{flag} {path} would overwrite the input or another output. Rename it."
            )
        taken.append(check_target(path))
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _IMAGES:
        raise ValueError(f"--plot {arguments.plot} must end in one of {', '.join(_IMAGES)}.")


def _read(arguments: Namespace) -> Any:
    options = {k: v for k, v in vars(arguments).items() if k in _READ_OPTIONS and v is not None}
    source = sys.stdin.buffer if arguments.file == "-" else arguments.file
    if options.get("sep") == r"\t":
        options["sep"] = "\t"
    if arguments.counts and (arguments.window or arguments.outside):
        raise ValueError(
            "Bins set their own window. Leave out --window and --outside, or --counts."
        )
    if arguments.width and not arguments.counts:
        raise ValueError("--width is for binned data. Name the column of counts with --counts.")
    data: Any
    with _working("reading"):
        if arguments.counts:
            width = arguments.width and number_or_text(arguments.width)
            data = bp.read_counts(source, counts=arguments.counts, width=width, **options)
        else:
            window = arguments.window and [tuple(map(number_or_text, w)) for w in arguments.window]
            outside = arguments.outside or "raise"
            data = bp.read_events(source, window=window, outside=outside, **options)
    start, end = map(data.clock.describe, data.span)
    gaps = len(data.observed) - 1
    print(f"events: {data.n_events}" + (f" in {data.n_trials} trials" if data.n_trials > 1 else ""))
    print(f"window: {start} to {end}" + (f", with {plural(gaps, 'gap')}" if gaps else ""))
    print(f"unit: {data.unit or 'that of the times'}\n", flush=True)
    return data


def _method(name: str) -> Any:
    return attrgetter(METHODS[name])(bp)()


def _write_table(table: pd.DataFrame, path: str) -> None:
    with replacing(path) as scratch:
        table.to_csv(scratch)
    print(f"wrote {path}")


def _write_plot(ax: Any, path: str) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=150)
    print(f"wrote {path}")


def run_fit(arguments: Namespace) -> None:
    _check_outputs(arguments)
    prob = check_probability("prob", arguments.prob)
    data = _read(arguments)
    with _working("fitting"):
        fit = bp.fit(data, _method(arguments.method), seed=arguments.seed)
        count = fit.expected_count(prob=prob)
    print(fit)
    estimate, lower, upper = (float(count[name]) for name in ("estimate", "lower", "upper"))
    print(
        f"\nexpected count in the window: {estimate:.6g} ({prob:.0%}: {lower:.6g} to {upper:.6g})"
    )
    if arguments.out:
        table = fit.band(prob=prob).assign(rate=fit.rate()).to_dataframe()
        _write_table(table[["rate", "lower", "upper"]], arguments.out)
    if arguments.plot:
        _write_plot(fit.plot(prob=prob), arguments.plot)
    if arguments.save:
        fit.save(arguments.save)
        print(f"wrote {arguments.save}")
    with _working("checking"):
        findings = bp.check(fit)
    print(f"\n{findings}")


def run_compare(arguments: Namespace) -> None:
    _check_outputs(arguments)
    data = _read(arguments)
    methods = {name: _method(name) for name in arguments.methods or COMPARED}
    result = bp.compare(data, methods, folds=arguments.folds, seed=arguments.seed)
    columns = [name for name, values in result.items() if values.dims == ("method",)]
    table = result[columns].to_dataframe()
    failed = table.pop("error")
    print(table.dropna(axis=1, how="all").to_string(float_format="{:.2f}".format, na_rep=""))
    print(f"\n{result.attrs['notes']}")
    for name, error in failed[failed != ""].items():
        print(f"{name} failed: {error}")
    if arguments.out:
        _write_table(table, arguments.out)
    if arguments.plot:
        _write_plot(bp.plot_ranking(result), arguments.plot)
