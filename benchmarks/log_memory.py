"""Peak memory of binning an event log, and one ten times as long.

Run: python benchmarks/log_memory.py [rows of the shorter log]
Each figure is the peak resident memory of a new process, imports included.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FILE_ROWS = 500_000
START, MICROSECONDS = np.datetime64("2024-01-01", "us"), 366 * 86400 * 10**6
WAYS = {
    "`bin_log`, Parquet files": "counts = bp.bin_log(log, 'at', '1h', year)",
    "`bin_log`, Dask frame on two threads": (
        "import dask, dask.dataframe as dd; dask.config.set(num_workers=2); "
        "counts = bp.bin_log(dd.read_parquet(log), 'at', '1h', year)"
    ),
    "pandas, all in memory": (
        "import pandas as pd; counts = bp.Events(pd.read_parquet(log)['at'], year).bin('1h')"
    ),
}
# VmHWM, unlike getrusage, does not inherit the parent's peak.
PROGRAM = """
import re, sys, bayespp as bp
log, year = sys.argv[1], ("2024-01-01", "2025-01-01")
{}
print(len(counts), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_log(folder, rows):
    folder.mkdir()
    rng = np.random.default_rng(0)
    for first in range(0, rows, FILE_ROWS):
        times = START + rng.integers(MICROSECONDS, size=min(FILE_ROWS, rows - first))
        pq.write_table(pa.table({"at": times}), folder / f"{first}.parquet", use_dictionary=False)


def peak_megabytes(code, folder, rows):
    command = [sys.executable, "-c", PROGRAM.format(code), str(folder)]
    counted, kilobytes = map(int, subprocess.check_output(command, text=True).split())
    assert counted == rows
    return kilobytes / 1024


def main(rows):
    with tempfile.TemporaryDirectory() as scratch:
        logs = {n: Path(scratch) / str(n) for n in (rows, 10 * rows)}
        for n, folder in logs.items():
            write_log(folder, n)
        print(f"| Way | {rows:,} rows (MB) | {10 * rows:,} rows (MB) | Ratio |\n|---|---|---|---|")
        for name, code in WAYS.items():
            short, long = (peak_megabytes(code, folder, n) for n, folder in logs.items())
            print(f"| {name} | {short:.0f} | {long:.0f} | {long / short:.2f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
