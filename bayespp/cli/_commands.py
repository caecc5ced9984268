"""bayespp fit, forecast and compare."""

import io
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
from bayespp._io._atomic import check_target, replacing, write_bytes
from bayespp.cli._input import describe, number_or_text, read_data
from bayespp.cli._parser import COMPARED, METHODS, SETTINGS
from bayespp.data._time._steps import Step

_IMAGES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_PRINTED_ROWS = 60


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
    for flag in ("out", "plot", "save", "report"):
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
    with _working("reading"):
        data, found_counts = read_data(arguments)
    print(f"{describe(data, found_counts)}\n", flush=True)
    return data


def _step(arguments: Namespace, flag: str, data: Any) -> Any:
    """A duration, which is checked before the work and not after it."""
    text = getattr(arguments, flag)
    if text is not None:
        Step.of(number_or_text(text), data.clock, flag)
    return text and number_or_text(text)


def _method(name: str) -> Any:
    return attrgetter(METHODS[name])(bp)(**SETTINGS.get(name, {}))


def _print_table(table: pd.DataFrame) -> None:
    def show(value: float) -> str:
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}"

    print(table.to_string(index=False, float_format=show, max_rows=_PRINTED_ROWS))


def _write_table(table: pd.DataFrame, path: str) -> None:
    with replacing(path) as scratch:
        table.to_csv(scratch, index=False)
    print(f"wrote {path}")


def _write_plot(ax: Any, path: str) -> None:
    image = io.BytesIO()  # Matplotlib's PDF writer cannot recover from a full disk
    ax.figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=150)
    write_bytes(path, image.getvalue())
    print(f"wrote {path}")


def _save(fit: Any, path: str | None) -> None:
    if path:
        fit.save(path)
        print(f"wrote {path}")


def run_fit(arguments: Namespace) -> None:
    _check_outputs(arguments)
    prob = check_probability("prob", arguments.prob)
    data = _read(arguments)
    per = _step(arguments, "per", data)
    with _working("fitting"):
        fit = bp.fit(data, _method(arguments.method), seed=arguments.seed)
        count = fit.expected_count(prob=prob)
    print(fit)
    estimate, lower, upper = (float(count[name]) for name in ("estimate", "lower", "upper"))
    print(
        f"\nexpected count in the window: {estimate:.6g} ({prob:.0%}: {lower:.6g} to {upper:.6g})"
    )
    if per is not None or arguments.out:
        table = fit.to_frame(prob=prob, per=per)
        if per is not None:
            print()
            _print_table(table)
        if arguments.out:
            _write_table(table, arguments.out)
    if arguments.plot:
        _write_plot(fit.plot(prob=prob), arguments.plot)
    _save(fit, arguments.save)
    if arguments.report:
        with _working("reporting"):
            bp.report(fit, arguments.report)
        print(f"wrote {arguments.report}")
    with _working("checking"):
        findings = bp.check(fit)
    print(f"\n{findings}")


def run_forecast(arguments: Namespace) -> None:
    _check_outputs(arguments)
    prob = check_probability("prob", arguments.prob)
    data = _read(arguments)
    horizon, step = (_step(arguments, flag, data) for flag in ("horizon", "step"))
    with _working("fitting"):
        fit = bp.fit(data, _method(arguments.method), seed=arguments.seed)
        counts = fit.forecast(horizon, step=step, prob=prob)
    table = counts.to_dataframe().reset_index()[["time", "end", "estimate", "lower", "upper"]]
    print(f"{fit}\n\ncounts to come, with {prob:.0%} intervals:")
    _print_table(table)
    if arguments.out:
        _write_table(table, arguments.out)
    if arguments.plot:
        _write_plot(fit.plot(prob=prob, until=table["end"].iloc[-1]), arguments.plot)
    _save(fit, arguments.save)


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
        _write_table(table.reset_index(), arguments.out)
    if arguments.plot:
        _write_plot(bp.plot_ranking(result), arguments.plot)
