"""Events, counts and points, with the exposure under which they were seen."""

from bayespp.data._base import Observations, TimeData
from bayespp.data._clock import Clock
from bayespp.data._grid import Cells
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

__all__ = ["Cells", "Clock", "Counts", "Events", "Observations", "TimeData"]
