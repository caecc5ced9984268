"""The members that a release promises to keep. The reference and tab completion show no others."""

_TIME_DATA = "window unit n_events n_trials total_exposure cells"
_STREAM = "update skip rate band forecast surprise save"
# By class, and for all methods of a package.
_MEMBERS = {
    "Events": f"from_trials from_frame times marks bin align {_TIME_DATA}",
    "Counts": f"from_series values edges exposure {_TIME_DATA}",
    "Points": "to_frame area ndim unit crs n_events total_exposure cells",
    "Fit": "rate band expected_count to_frame forecast draws predict derivative for_group stream "
    "summary idata plot plot_terms save from_draws",
    "WaveletFit": "covariance sure_coefficients inferential_sequence variance",
    "Method": "fit",
    "Check": "ok problems plot",
    "Stream": f"add_count {_STREAM}",
    "HawkesStream": _STREAM,
    "PointProcess": "log_rate observe",
    "Smoothness": "log_weights",
    "HiddenPath": "state",
    "models": "build prior_predictive",
    "filters": "stream learn posterior predictive solve build prior_predictive",
}
# Those that a class's own docstring describes.
_ATTRIBUTES = {
    "Fit": "data method seed details terms notes",
    "Stream": "time n_events",
    "HawkesStream": "time n_events",
}


def members(cls: type) -> list[str]:
    """The methods and properties of a class that the reference lists."""
    names = [base.__name__ for base in cls.__mro__]
    if "BaseMethod" in names:
        names.append(cls.__module__.split(".")[1] if "." in cls.__module__ else "")
    listed = " ".join(_MEMBERS.get(name, "") for name in names).split()
    return [member for member in listed if hasattr(cls, member)]


def attributes(cls: type) -> list[str]:
    return " ".join(_ATTRIBUTES.get(base.__name__, "") for base in cls.__mro__).split()
