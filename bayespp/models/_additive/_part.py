"""What a model asks of its terms. `Term` adds what makes each a model by itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self

from bayespp._types import Array, Axes
from bayespp.models._additive._basis import Basis
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide, Scales


class Part(ABC):
    """A curve in the log rate, or a gain on the counts."""

    is_curve: ClassVar[bool] = True

    @property
    @abstractmethod
    def usual_name(self) -> str: ...

    def cells_needed(self, data: Any) -> int:
        return 1

    def fewest_cells(self, data: Any) -> int:
        """What would do if cells are dear, as they are when each group has its own."""
        return self.cells_needed(data)

    def breaks(self, data: Any) -> list[Axes]:
        """Grids whose cells the likelihood's should not straddle."""
        return []


class CurvePart(Part):
    """A linear combination of functions of time or place."""

    shrunk: ClassVar[bool] = False

    def first_try(self, data: Any) -> Self:
        """This term with any open size set generously, for a pilot fit."""
        return self

    def sized(self, data: Any, basis: Any, guide: Guide) -> Self:
        """This term with any open size set from the pilot fit of `first_try`."""
        return self

    def shortfall(self, name: str, basis: Any, posterior: Posterior) -> str | None:
        """A warning, if the posterior shows the basis to be too small."""
        return None

    def enlarged(self, name: str, tried: Any, basis: Any, posterior: Posterior) -> Any:
        """`tried`, with any size that this term left open raised if that would cure a shortfall."""
        return tried

    @abstractmethod
    def basis(self, grid: CellGrid, others: Sequence[Any], /) -> Basis: ...

    @abstractmethod
    def coefficients(self, name: str, basis: Any, guide: Guide, earlier: list[Any]) -> Any:
        """Add the term's variables to the open model, and return its coefficients."""

    @abstractmethod
    def effect_draws(self, name: str, basis: Any, posterior: Posterior) -> dict[str, Array]:
        """What the basis needs to evaluate the term, each over chain and draw."""

    def describe(self, name: str, basis: Any) -> str | None:
        """A note on the basis."""
        return None


class GroupPart(Part):
    """A curve of which each group of trials has its own copy, with normal coefficients."""

    @abstractmethod
    def group_of(self, data: Any) -> dict[Any, Any]:
        """Each trial's group."""

    @abstractmethod
    def for_groups(self, data: Any, group_of: Mapping[Any, Any]) -> Self:
        """This term with any open size set generously."""

    @abstractmethod
    def basis(self, grid: CellGrid, others: Sequence[Any], /) -> Basis: ...

    @abstractmethod
    def estimate_scales(self, basis: Any, evidence: Evidence | None) -> Scales: ...

    @abstractmethod
    def prior_sd(self, name: str, basis: Any, guide: Guide) -> Any:
        """Add the shared scales to the open model, and return the sd of each coefficient."""

    @abstractmethod
    def scalar_draws(self, name: str, posterior: Posterior) -> dict[str, Array]:
        """What the basis needs beside the coefficients, each over chain and draw."""


class Gain(Protocol):
    """A gamma factor of mean 1 on the rate of each trial or bin."""

    def by_bin(self, data: Any, alone: bool) -> bool: ...

    def shape(self, name: str) -> Any:
        """Add the gain's shape to the open model."""
