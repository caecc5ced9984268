"""The settings and the uses that an estimator and its PyMC twin have in common."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from bayespp._checks import check_choice
from bayespp._numerics._history._intervals import LAWS
from bayespp._numerics._history._kernels import KERNELS
from bayespp.result._fit import Fit
from bayespp.result._history._hawkes import HawkesCurve
from bayespp.result._history._stream import HawkesStream
from bayespp.result._history._tracking import tracked
from bayespp.result._method import BaseMethod, check_method


class HistoryMethod(BaseMethod):
    """A method for events that depend on earlier ones. Its fits have a `HistoryCurve`."""

    uses_history: ClassVar[bool] = True

    def track(self, data: Any, rng: np.random.Generator) -> Fit:
        """The conditional intensity from earlier events alone. `bayespp.track` calls this."""
        return tracked(self.fit(data, rng), rng)


def _check_rate(name: str, rate: Any) -> None:
    if isinstance(rate, str):
        check_choice(name, rate, ("constant",))
    elif isinstance(rate, HistoryMethod):
        raise ValueError(f"{name}={rate!r} depends on the past itself. Give a smoother or terms.")
    elif rate is not None:
        check_method(rate)


@dataclass(frozen=True, repr=False)
class HawkesMethod(HistoryMethod):
    kernel: str = "exponential"
    background: Any = None
    _: KW_ONLY
    marks: bool = True

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, tuple(KERNELS))
        _check_rate("background", self.background)
        if not isinstance(self.marks, bool):
            raise ValueError("`marks` is True or False. Give their values to Events(marks=).")

    def _stream(self, fit: Fit) -> HawkesStream:
        assert isinstance(fit.curve, HawkesCurve)
        return HawkesStream.after(fit.curve)


@dataclass(frozen=True, repr=False)
class RenewalMethod(HistoryMethod):
    law: str = "gamma"
    rate: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.law, str):
            vars(self)["law"] = self.law.lower().replace("-", "_").replace(" ", "_")
        check_choice("law", self.law, tuple(LAWS))
        _check_rate("rate", self.rate)
