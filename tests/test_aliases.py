import dataclasses
import inspect

import pytest

import bayespp as bp
from bayespp._aliases import accepts


@accepts(bins="cells")
@dataclasses.dataclass(frozen=True)
class Grid:
    cells: int = 4


def test_both_names_give_one_value():
    assert Grid(bins=7) == Grid(cells=7) == Grid(7)
    assert (Grid(7).bins, list(inspect.signature(Grid).parameters)) == (7, ["cells", "bins"])


@pytest.mark.parametrize("call", [lambda: Grid(3, bins=4), lambda: Grid(cells=3, bins=4)])
def test_both_at_once_are_refused(call):
    with pytest.raises(ValueError, match="Give only `bins`"):
        call()


def test_a_method_needs_no_generator():
    counts, method = bp.Counts([30, 40, 50, 60]), bp.smoothers.Polynomial()
    assert method.fit(counts).rate(3.5) > 1.3 * method.fit(counts).rate(0.5)
    assert method.fit(counts, 3).rate().equals(bp.fit(counts, method, seed=3).rate())


def test_tab_completion_offers_what_is_public():
    events = bp.Events([1, 2], (0, 3))
    fit = bp.Fit.from_draws(events, [[1.0]])
    offered = [
        {name for name in dir(x) if name[0] != "_"} for x in (events, fit, bp.models.Trend())
    ]
    assert {"times", "marks", "align"} <= offered[0] and not {"deal", "clock"} & offered[0]
    assert {"rate", "terms", "notes"} <= offered[1] and not {"curve", "domain"} & offered[1]
    assert {"fit", "build", "chains"} <= offered[2] and not {"basis", "require"} & offered[2]
