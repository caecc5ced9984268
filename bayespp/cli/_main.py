"""Running a command, and turning what goes wrong into one line."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayespp.cli._parser import build_parser

_KEYWORDS = (
    "time|trial|unit|counts|width|outside|errors|format|epoch|tz|ambiguous|first_year|decimal|sep"
    "|encoding|sheet|prob|folds|seed|half_life|year_start|label|marks|per|horizon|step"
)
_PHRASES = {
    "read_counts with counts=": "counts=",
    "use read_events; if not, choose with counts=": "leave out --counts",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "window=(start, end)": "--window START END",
    "time=[date, hour]": "--time DATE HOUR",
}


def in_flags(message: Any) -> str:
    """A library message on one line, with its keyword arguments spelled as the command's flags."""
    text = " ".join(str(message).split())
    for keyword, flag in _PHRASES.items():
        text = text.replace(keyword, flag)

    def flag_for(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')}{' ' if match[2] else ''}"

    text = re.sub(rf"(?<![\w(])({_KEYWORDS})=(?=([\w'-]?))", flag_for, text)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"bayespp: warning: {in_flags(message)}", file=sys.stderr)


def _abandon_output() -> None:
    """What standard output cannot take would fail again, at length, as Python exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        from bayespp.cli._commands import run_compare, run_fit, run_forecast
        from bayespp.cli._track import run_track

        runs = {
            "fit": run_fit,
            "forecast": run_forecast,
            "compare": run_compare,
            "track": run_track,
        }
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            runs[arguments.command](arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"bayespp: error: {in_flags(problem)}", file=sys.stderr)
        _abandon_output()
        return 1
    except ValueError as error:
        print(f"bayespp: error: {in_flags(error)}", file=sys.stderr)
        return 1
    return 0
