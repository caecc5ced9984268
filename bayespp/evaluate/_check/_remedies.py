"""What to fit instead, for each fault and each kind of data."""

import pandas as pd

from bayespp.data import Counts, Events
from bayespp.result import Fit

_DEFAULT = "the default fit"
_NOISE = "overdispersion=True in a model"
# For each fault, the methods that mend it and what each does, in the order in which to try them.
_OF_EVENTS = {
    "regular": {"estimators.Renewal": "fits events that hold off the next"},
    "clustered": {"estimators.Hawkes": "fits events that trigger others"},
    "rate": {
        _DEFAULT: "follows a rate of any shape",
        "estimators.Hawkes": "fits bursts of events that trigger each other",
    },
    "trials": {
        _DEFAULT: "widens its band to match",
        "models.GammaMixed": "gives each trial its own level",
        "models.Grouped": "gives each its own curve",
    },
    "batches": {_DEFAULT: "allows for batches"},
}
_OF_COUNTS = _OF_EVENTS | {
    "regular": {},
    "clustered": {
        "smoothers.Structural": "fits seasons and correlated noise",
        _NOISE: "allows for independent noise",
    },
    "rate": {
        _DEFAULT: "follows a rate of any shape",
        "smoothers.Structural": "fits seasons, holidays and outliers",
    },
}
_OF_ROWS = {
    "clustered": {"family='quasipoisson'": "widens the intervals", _NOISE: "fits the extra noise"},
    "rate": {"a term more in the formula, or a transformed one,": "may mend it"},
}
_OF_POINTS = {
    fault: {_DEFAULT: "follows clusters as peaks in the rate"} for fault in ("clustered", "rate")
}


def remedy(fault: str, fit: Fit) -> str:
    """A sentence that names the methods which mend a fault, other than the one that was used."""
    if getattr(fit.method, "uses_history", False):  # which no Poisson method would mend
        law, rate = ("kernel", "background") if "background" in fit.terms else ("law", "rate")
        return f"Try another `{law}`, or another `{rate}`." if fault else ""
    kinds = (Events, _OF_EVENTS), (Counts, _OF_COUNTS), (pd.DataFrame, _OF_ROWS)
    table = next((table for kind, table in kinds if isinstance(fit.data, kind)), _OF_POINTS)
    used = type(fit.method).__name__.replace("Stack", _DEFAULT)
    options = {name: does for name, does in table.get(fault, {}).items() if not name.endswith(used)}
    if options:
        return "Remedy: " + "; ".join(f"{name} {does}" for name, does in options.items()) + "."
    return ""
