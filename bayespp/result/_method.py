"""What a way of estimating a rate must offer."""

import dataclasses
import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._io._stored import Stored
from bayespp._types import Seed
from bayespp.data import Observations
from bayespp.data._wrap import as_data
from bayespp.result._fit import Fit

T = TypeVar("T")


@runtime_checkable
class Method(Protocol):
    """Anything with ``fit(data, rng) -> Fit`` can be fitted, stacked and compared.

    Examples
    --------
    >>> import bayespp as bp
    >>> class Constant:
    ...     def fit(self, data, rng):
    ...         draws = rng.gamma(len(data) + 0.5, 1 / data.total_exposure, size=(1000, 1))
    ...         return bp.Fit.from_draws(data, draws)
    >>> fit = bp.fit(bp.Events([1, 2, 6], window=(0, 10)), Constant(), seed=0)
    >>> round(float(fit.rate(5)), 1) in (0.3, 0.4)
    True
    """

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate, taking all randomness from `rng`."""


class BaseMethod(Stored, ABC):
    """The base of the library's methods, each a ``@dataclass(frozen=True, repr=False)``."""

    _holds_settings = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "fit" in vars(cls):
            cls.fit = _with_optional_generator(cls.fit)  # type: ignore[method-assign]

    @abstractmethod
    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate, taking all randomness from `rng`. `bayespp.fit` calls this."""

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit parts of `whole` in turn. A method with costly set-up overrides this to share it."""
        return (self.fit(data, rng) for data, rng in zip(folds, rngs, strict=True))

    def require(self, data: Any, *kinds: type[T]) -> T:
        """Return the data if it is of a kind that this method takes."""
        if isinstance(data, kinds):
            return data
        words = {
            "TimeData": "Events or Counts",
            "Observations": "Events, Counts or Points",
            "DataFrame": "a pandas DataFrame",
        }
        wanted = " or ".join(words.get(kind.__name__, kind.__name__) for kind in kinds)
        given = type(data).__name__
        reason = "is for time alone: it " if given == "Points" and "Events" in wanted else ""
        raise ValueError(f"{self._tag} {reason}takes {wanted}, not {given}.")

    def _in_print(self, table: pd.DataFrame, data: Any) -> pd.DataFrame:
        """The summary as a printed fit shows it, which may leave out rows or write dates."""
        return table

    def __repr__(self) -> str:
        settings = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            default = field.default
            if field.default_factory is not dataclasses.MISSING:
                default = field.default_factory()
            shown = _show(getattr(self, field.name))
            if field.repr and shown != _show(default):
                settings.append(f"{field.name}={shown}")
        return f"{self._tag or type(self).__name__}({', '.join(settings)})"


def _with_optional_generator(fit: Callable[..., Fit]) -> Any:
    """Methods are written for our own data and a generator; users give what `bp.fit` takes."""

    @functools.wraps(fit, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def seeded(self: Any, data: Any, rng: Seed = None) -> Fit:
        data = as_data(data, table=hasattr(self, "formula"))
        return fit(self, data, np.random.default_rng(rng))

    del seeded.__wrapped__  # so that help() shows the default
    return seeded


def _show(value: Any) -> str:
    """A setting on one short line, with no memory address."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        arguments = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(arguments)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_show(item)}" for key, item in value.items()) + "}"
    if inspect.isfunction(value):
        return f"<function {value.__qualname__}>"
    if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
        return f"<{type(value).__name__}>"
    with np.printoptions(threshold=6, edgeitems=2):
        return " ".join(repr(value).split()) if isinstance(value, np.ndarray) else repr(value)


def check_data(data: Any, method: Any) -> None:
    if isinstance(data, pd.DataFrame) and method is None:
        raise ValueError(
            "A table needs a method with a formula, such as bp.estimators.GLM('y ~ x'). "
            "If its rows are events, use bp.Events.from_frame. If they are counts by date, fit "
            "frame.set_index('date')['count']."
        )
    if not isinstance(data, Observations | pd.DataFrame):
        raise ValueError(
            f"A {type(data).__name__} does not say what it holds. Wrap it: bp.Events(times, "
            "window), bp.Counts(values) or bp.Points(xy, window). For counts indexed by year or "
            "another number, use bp.Counts.from_series."
        )


def check_method(method: Any) -> None:
    if isinstance(method, type):
        raise ValueError(f"{method.__name__} is a class. Call it: {method.__name__}().")
    if not isinstance(method, Method):
        raise ValueError(
            f"{method!r} is not a method. Give one such as bp.estimators.Projection(), or any "
            "object with fit(data, rng)."
        )
