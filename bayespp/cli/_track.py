"""bayespp track."""

import re
import sys
from argparse import Namespace
from typing import Any

import bayespp as bp
from bayespp._checks import check_probability, warn
from bayespp._io._atomic import check_target
from bayespp.cli._input import number_or_text

_NO_PRIOR_TIME = 1e-12  # with shape 1/2 this is Jeffreys' prior, which suits any unit


def _start(arguments: Namespace, start: Any) -> Any:
    half_life = arguments.half_life and number_or_text(arguments.half_life)
    gamma = bp.filters.GammaPoisson(0.5, _NO_PRIOR_TIME, half_life=half_life)
    return gamma.stream(start, unit=arguments.unit)


def _open(arguments: Namespace) -> Any:
    """The stream, or None if it must wait for the first time."""
    if arguments.resume is None:
        return arguments.start and _start(arguments, number_or_text(arguments.start))
    if arguments.start or arguments.half_life or arguments.unit:
        raise ValueError(
            "A resumed stream keeps its own --start, --half-life and --unit. Omit them."
        )
    stream = bp.load(arguments.resume)
    if isinstance(stream, bp.Fit):
        raise ValueError(
            f"{arguments.resume} holds a fit. Give a file from 'bayespp track --save'."
        )
    return stream


def run_track(arguments: Namespace) -> None:
    prob = check_probability("prob", arguments.prob)
    if arguments.save:
        check_target(arguments.save)
    stream = _open(arguments)
    print("time,rate,lower,upper", flush=True)
    try:
        for number, line in enumerate(sys.stdin.buffer, 1):
            text = line.decode("utf-8-sig", errors="replace").strip()
            is_header = number == 1 and not re.search(r"\d", text)
            if not text or text.startswith("#") or is_header:
                continue
            time = number_or_text(text)
            try:
                if stream is None:  # the first time says nothing yet about the rate
                    stream, figures = _start(arguments, time), ",,"
                else:
                    band = stream.update([time], time).band(prob)
                    values = (stream.rate(), band["lower"], band["upper"])
                    figures = ",".join(f"{float(value):.6g}" for value in values)
            except ValueError as error:
                if arguments.errors == "raise":
                    raise ValueError(
                        f"Line {number}: {error} To skip it pass errors='drop'."
                    ) from None
                warn(f"Line {number} was left out: {error}")
            else:
                print(f"{stream.time},{figures}", flush=True)
    finally:
        if arguments.save and stream is not None:
            stream.save(arguments.save)
