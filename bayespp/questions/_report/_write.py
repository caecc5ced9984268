"""Putting the sections on a page."""

import os
import sys
import warnings
from collections.abc import Callable

from bayespp._checks import ConvergenceWarning, DataWarning, warn
from bayespp._io._atomic import check_target, replacing
from bayespp.questions._contrast import Contrast
from bayespp.questions._report import _html, _sections
from bayespp.result import Fit

_SECTIONS = {
    "What was read": _sections.what_was_read,
    "The rate": _sections.the_rate,
    "Its parts": _sections.its_parts,
    "Changes": _sections.lasting_changes,
    "Unusual bins": _sections.unusual_bins,
    "Forecast": _sections.forecast,
    "Checks": _sections.checks,
    "Table": _sections.the_table,
}


def report(fit: Fit, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Write one HTML page about a fit, to send to a colleague.

    It has what was read, the rate, its parts, lasting changes, unusual bins, a forecast, the
    checks and a table, less any that does not apply. The page holds its own pictures and no
    script, and fetches nothing. A write that fails leaves any old file whole.

    Parameters
    ----------
    fit : Fit
    path : path
    title : str, optional

    See Also
    --------
    changes, unusual, check : The same answers as objects.
    Fit.save : Keeps the fit itself.

    Examples
    --------
    >>> import bayespp as bp, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "repairs.html"
    >>> bp.report(bp.fit(bp.Counts([3, 4, 2, 5]), bp.estimators.LogLinear(0)), path)
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"report takes a Fit, not {type(fit).__name__}. Call bp.fit first.")
    if check_target(path).suffix.lower() not in (".html", ".htm", ""):
        raise ValueError(
            f"A report is a web page, and {path} is not named as one. End it in .html."
        )
    subject = (
        "The rate" if fit.is_rate else "The contrast" if isinstance(fit, Contrast) else "The curve"
    )
    made = {
        name.replace("The rate", subject): _section(name, build, fit)
        for name, build in _SECTIONS.items()
    }
    how = "" if fit.method is None else f", by {fit.method!r}"
    how += "" if fit.seed is None else f" with seed {fit.seed}"
    text = _html.page(
        str(title or ("The rate of events" if fit.is_rate else subject)),
        {name: parts for name, parts in made.items() if parts},
        f"Made with bayespp {sys.modules['bayespp'].__version__}{how}.",
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="xmlcharrefreplace")


def _section(name: str, build: Callable[[Fit], list[str]], fit: Fit) -> list[str]:
    """Its warnings go on the page, where the reader will see them, and so does a refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            parts, refusal = build(fit), ""
        except ValueError as error:
            parts, refusal = [], f"This could not be worked out: {error}"
    if refusal:
        warn(f"The report lacks its section {name!r}. {refusal}")
    said = [
        str(w.message) for w in caught if issubclass(w.category, DataWarning | ConvergenceWarning)
    ]
    return parts + [_html.note(text) for text in dict.fromkeys([*said, refusal]) if text]
