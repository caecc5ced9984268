"""Time read_events against pandas on ten million clean rows: python benchmarks/reading.py [ROWS]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import bayespp as bp

YEAR = ("2024-01-01", "2025-01-01")


def cpu_seconds(function, *args, **options):
    started = time.process_time()
    function(*args, **options)
    return time.process_time() - started


def read_with_pandas(path, format):
    column = pd.read_csv(path)["time"]
    return column if format is None else pd.to_datetime(column, format=format)


def main(rows):
    seconds = np.sort(np.random.default_rng(0).uniform(0, 365 * 86400, rows))
    stamps = pa.array(np.datetime64(YEAR[0], "s") + seconds.astype("m8[s]"))
    day_first = "%d/%m/%Y %H:%M:%S"
    cases = {
        "numbers": (lambda: pa.array(seconds.round(3)), None, (0, 365 * 86400)),
        "ISO dates": (lambda: stamps, "ISO8601", YEAR),
        "day-first dates": (lambda: pc.strftime(stamps, day_first), day_first, YEAR),
    }
    print("| Column | pandas (s) | bayespp (s) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for name, (column, format, window) in cases.items():
            options = pyarrow.csv.WriteOptions(quoting_style="none")
            pyarrow.csv.write_csv(pa.table({"time": column()}), path, options)
            theirs = cpu_seconds(read_with_pandas, path, format)
            ours = cpu_seconds(bp.read_events, path, window=window)
            print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10**7)
