import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp
from bayespp._io._checkpoints import digest


def groups(last=1.0):
    return {i: bp.Events([0.5], (0, 1 if i < 49 else last)) for i in range(50)}


def test_digest_sees_every_field_of_nested_data():
    assert len({digest(groups()) for _ in range(10)}) == 1
    assert len({digest(groups(1 + k)) for k in range(10)}) == 10


def test_digest_tells_settings_apart():
    def scaled(factor):
        return lambda t: factor * t

    table = pd.DataFrame({"y": [1, 2]})
    values = [
        scaled(1),
        scaled(2),
        lambda t: t + 1,
        lambda t: t + 2,
        stats.norm(0, 1),
        stats.norm(0, 2),
        table,
        table[::-1],
        table.rename(columns={"y": "z"}),
        np.zeros((2, 3)),
        np.zeros((3, 2)),
        bp.estimators.Projection(),
        bp.estimators.Wavelet(),
    ]
    assert len(set(map(digest, values))) == len(values)


def test_digest_ignores_cached_values_and_survives_cycles():
    events, loop = bp.Events([1, 2], (0, 3)), []
    before = digest(events)
    bp.fit(events, bp.estimators.Projection())
    assert digest(events) == before
    loop.append(loop)
    assert digest(loop) != digest([[]])


def test_digest_is_the_same_in_another_process():
    value = "[{'a', 'b', 'c'}, bp.Events([1, 2], (0, 3)), lambda t: t**2]"
    code = "import bayespp as bp; from bayespp._io._checkpoints import digest; "
    code += f"print(digest({value}))"
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert first == second
