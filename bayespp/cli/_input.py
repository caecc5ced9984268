"""The data that a command's file and flags name."""

import io
import sys
import warnings
from argparse import Namespace
from typing import Any

import bayespp as bp
from bayespp.data._base import plural
from bayespp.data._read._readers import CountsWarning

_READ_OPTIONS = (
    "time", "trial", "unit", "errors", "dayfirst", "format", "epoch", "tz", "ambiguous",
    "first_year", "year_start", "decimal", "sep", "encoding", "sheet",
)  # fmt: skip
_OF_EVENTS = ("window", "outside", "marks", "events")
_OF_BINS = ("width", "label", "exposure")


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def read_data(arguments: Namespace) -> tuple[Any, str | int | None]:
    """Events or counts, and the column of counts if it was found and not given."""
    options = {k: v for k, v in vars(arguments).items() if k in _READ_OPTIONS and v is not None}
    if options.get("sep") == r"\t":
        options["sep"] = "\t"
    of_events, of_bins = (
        [f for f in flags if vars(arguments)[f]] for flags in (_OF_EVENTS, _OF_BINS)
    )
    if arguments.counts and of_events:
        raise ValueError(
            f"--{of_events[0]} is for events, but with --counts the rows are bins, which set their "
            "own window. Leave one out."
        )
    if of_bins and not arguments.counts:
        raise ValueError(f"--{of_bins[0]} is for bins. Name the column of counts with --counts.")
    piped = sys.stdin.buffer.read() if arguments.file == "-" else None

    def source() -> Any:
        return arguments.file if piped is None else io.BytesIO(piped)

    if arguments.counts:
        width = arguments.width and number_or_text(arguments.width)
        options |= {"width": width, "label": arguments.label, "exposure": arguments.exposure}
        return bp.read_counts(source(), counts=arguments.counts, **options), None
    try:
        return _read_events(source(), arguments, options), None
    except CountsWarning as warning:
        if warning.column is None or of_events:
            raise ValueError(f"{warning} If each row is one event, pass --events.") from None
        return bp.read_counts(source(), counts=warning.column, **options), warning.column


def _read_events(source: Any, arguments: Namespace, options: dict[str, Any]) -> Any:
    window = arguments.window and [tuple(map(number_or_text, w)) for w in arguments.window]
    outside = arguments.outside or "raise"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if arguments.events else "error", CountsWarning)
        return bp.read_events(
            source, window=window, marks=arguments.marks, outside=outside, **options
        )


def describe(data: Any, found_counts: str | int | None) -> str:
    start, end = map(data.clock.describe, data.span)
    gaps = len(data.observed) - 1
    lines = [
        f"events: {data.n_events}" + (f" in {data.n_trials} trials" if data.n_trials > 1 else ""),
        f"window: {start} to {end}" + (f", with {plural(gaps, 'gap')}" if gaps else ""),
        f"unit: {data.unit or 'that of the times'}",
    ]
    if found_counts is not None:
        lines.insert(0, f"counts: the column {found_counts!r} (for one event a row, pass --events)")
    return "\n".join(lines)
