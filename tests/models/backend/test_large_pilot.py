import numpy as np

import bayespp as bp
from bayespp.models._reparam import _large_pilot
from bayespp.models._reparam._pilot import Regression, run_pilot


def test_the_large_pilot_is_near_the_dense_one(monkeypatch):
    monkeypatch.setattr(_large_pilot, "_COUPLED", 100)
    points = bp.Points(np.random.default_rng(0).beta(3, 3, (400, 2)) * [2, 1], [(0, 2), (0, 1)])
    plan = bp.models.GaussianProcess(size=24, boundary=1.3).plan(points)
    design, estimator = plan.designs["gp"], plan.bases["gp"].estimate_scales
    (dense,), (large,) = (
        run_pilot(kind(plan.grid, [design]), [estimator], False).guides
        for kind in (Regression, _large_pilot.LargeRegression)
    )
    assert np.count_nonzero(large.root) < np.count_nonzero(dense.root) / 4
    sd = np.linalg.norm(dense.root, axis=1)
    assert np.abs((large.mode - dense.mode) / sd).max() < 0.1
    np.testing.assert_allclose(np.linalg.norm(large.root, axis=1), sd, rtol=0.1)
