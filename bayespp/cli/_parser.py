"""The command's arguments. Nothing heavy is imported here, so that --help answers at once."""

import argparse
from importlib.metadata import version
from typing import Any, NoReturn

METHODS = {
    "default": "smoothers.Stack",
    "random-walk": "smoothers.RandomWalk",
    "haar-tree": "smoothers.HaarTree",
    "change-points": "smoothers.ChangePoints",
    "seasonal": "smoothers.Seasonal",
    "structural": "smoothers.Structural",
    "projection": "estimators.Projection",
    "kernel": "estimators.Kernel",
    "wavelet": "estimators.Wavelet",
    "log-linear": "estimators.LogLinear",
    "hawkes": "estimators.Hawkes",
    "etas": "estimators.Hawkes",
    "renewal": "estimators.Renewal",
    "power-law": "estimators.PowerLaw",
    "log-gaussian": "filters.LogGaussian",
    "markov-switching": "filters.MarkovSwitching",
    "bayes-wavelet": "models.Wavelet",
    "fourier": "models.Fourier",
    "gaussian-process": "models.GaussianProcess",
    "bayes-hawkes": "models.Hawkes",
    "bayes-etas": "models.Hawkes",
    "bayes-renewal": "models.Renewal",
}
SETTINGS = {"etas": {"kernel": "omori"}, "bayes-etas": {"kernel": "omori"}}
COMPARED = ["default", "change-points", "projection", "kernel", "wavelet"]

_EXAMPLES = {
    "fit": """\
  bayespp fit quakes.csv --time origin --window 2019-07-06 2019-07-13 --plot rate.png
  bayespp fit quakes.csv --time origin --marks magnitude --method etas
  bayespp fit log.xlsx --time date hour --dayfirst --unit hour --out rate.csv --save fit.nc
  bayespp fit calls.csv --counts calls --per month --report calls.html""",
    "forecast": """\
  bayespp forecast calls.csv --counts calls --horizon 28D --out next.csv --plot next.png""",
    "compare": """\
  bayespp compare quakes.csv --methods default kernel bayes-wavelet --plot ranking.png""",
    "track": """\
  tail -f arrivals.log | bayespp track --half-life 10min --unit minute""",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayespp: error: {message} (see '{self.prog} --help')\n")


def _method_name(text: str) -> str:
    """A listed name, however it is hyphenated, or the class that it stands for."""
    key = text.lower().replace("-", "").replace("_", "")
    for name, path in METHODS.items():
        if key in (name.replace("-", ""), path.lower()) or (name, key) == ("default", "stack"):
            return name
    raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(METHODS)}")


def _add_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=f"examples:\n{_EXAMPLES[name]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="CSV, text, xlsx, Parquet, JSON or a log; - for standard input"
    )
    command.add_argument("--seed", type=int, default=0, help="of the random numbers (default: 0)")
    add = command.add_argument_group("the data").add_argument
    add(
        "--time",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="the time column, or a date and an hour column",
    )
    add(
        "--window",
        nargs=2,
        action="append",
        metavar=("START", "END"),
        help="when events were recorded; repeat it to leave gaps",
    )
    add("--trial", metavar="COLUMN", help="the column that names trials")
    add("--marks", metavar="COLUMN", help="a number for each event, such as its magnitude")
    add("--unit", help="the unit of time that rates refer to (default for dates: day)")
    add("--counts", metavar="COLUMN", help="rows are bins, and this column holds their counts")
    add("--width", help="the width of those bins, such as 5min or month (default: their spacing)")
    add("--label", choices=["start", "end"], help="which end of its bin a date names")
    add("--exposure", metavar="COLUMN", help="what multiplies each bin's width: a population, say")
    add("--events", action="store_true", help="rows are events, though they look like bins")
    add("--outside", choices=["raise", "drop"], help="what to do with events outside the window")
    add("--errors", choices=["raise", "drop"], help="what to do with unreadable rows")
    add = command.add_argument_group("what a file may not settle").add_argument
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January")
    add("--format", help="a strptime format of the times")
    add(
        "--epoch",
        choices=["s", "ms", "us", "ns", "excel"],
        help="times are numbers of these since 1970, or a spreadsheet's serial dates",
    )
    add("--tz", help="the zone of clock times, such as Europe/Paris")
    add(
        "--ambiguous",
        choices=["earlier", "later", "infer"],
        help="which of a clock time that occurs twice",
    )
    add(
        "--first-year",
        type=int,
        metavar="YEAR",
        help="the first year that two digits can stand for, or that of a syslog's first line",
    )
    add(
        "--year-start",
        type=int,
        metavar="MONTH",
        help="the month that opens a fiscal year or season",
    )
    add("--decimal", metavar="MARK", help="the decimal mark")
    add("--sep", metavar="MARK", help="the separator")
    add("--encoding", help="the text encoding")
    add("--sheet", help="the sheet of a workbook")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayespp",
        description="Estimate how often events happen, with honest uncertainty.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bayespp {version('bayespp')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    fit = _add_command(commands, "fit", "estimate the rate of the events in a file")
    add = fit.add_argument
    add("--method", type=_method_name, default="default", metavar="NAME", help=", ".join(METHODS))
    add("--prob", type=float, default=0.95, help="the band's probability (default: 0.95)")
    add("--out", metavar="CSV", help="write time, rate, lower and upper")
    add("--per", metavar="PERIOD", help="give the expected count in each month, week, 6h, ...")
    add("--plot", metavar="IMAGE", help="draw the rate, as PNG, PDF or SVG")
    add("--report", metavar="HTML", help="write one page to send to a colleague")
    add("--save", metavar="NETCDF", help="save the fit, for bayespp.load")
    _add_reading(fit)

    forecast = _add_command(commands, "forecast", "forecast the counts to come")
    add = forecast.add_argument
    add(
        "--horizon", required=True, metavar="DURATION", help="how far ahead, such as 28D or 6months"
    )
    add(
        "--step",
        "--per",
        metavar="DURATION",
        help="the bins' width (default: the file's, or for events the whole horizon)",
    )
    add("--method", type=_method_name, default="default", metavar="NAME", help=", ".join(METHODS))
    add("--prob", type=float, default=0.95, help="the intervals' probability (default: 0.95)")
    add("--out", metavar="CSV", help="write time, end, estimate, lower and upper")
    add("--plot", metavar="IMAGE", help="draw the forecast with the past, as PNG, PDF or SVG")
    add("--save", metavar="NETCDF", help="save the fit, for bayespp.load")
    _add_reading(forecast)

    compare = _add_command(commands, "compare", "rank methods by how they predict held-out data")
    add = compare.add_argument
    add(
        "--methods",
        type=_method_name,
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"any of {', '.join(METHODS)} (default: {' '.join(COMPARED)})",
    )
    add("--folds", type=int, default=5, help="the number of folds (default: 5)")
    add("--out", metavar="CSV", help="write the table")
    add("--plot", metavar="IMAGE", help="draw the ranking")
    _add_reading(compare)

    track = _add_command(
        commands, "track", "follow times on standard input, one a line, and print the rate"
    )
    add = track.add_argument
    add(
        "--half-life",
        metavar="DURATION",
        help="how fast to forget, such as 30 or 10min (default: never)",
    )
    add(
        "--start",
        metavar="TIME",
        help="when watching began (default: the first time starts the clock)",
    )
    add("--unit", help="the unit of time that rates refer to (default for dates: day)")
    add("--prob", type=float, default=0.95, help="the band's probability (default: 0.95)")
    add(
        "--errors",
        choices=["raise", "drop"],
        default="raise",
        help="what to do with a line that is unreadable or out of order",
    )
    add("--resume", metavar="NETCDF", help="go on from a saved stream, of any filter")
    add("--save", metavar="NETCDF", help="save the stream when input ends or is interrupted")
    return parser
