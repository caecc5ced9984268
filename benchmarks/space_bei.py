"""The bei trees: the default's time, and the log-linear fit of two covariates.

    python benchmarks/space_bei.py

The data and the peer come from R's spatstat.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayespp as bp

EXPORT = """
suppressMessages(library(spatstat))
write.csv(coords(bei), "trees.csv", row.names = FALSE)
pixels <- as.data.frame(bei.extra$elev)
write.csv(data.frame(pixels[1:2], elev = pixels$value, grad = as.data.frame(bei.extra$grad)$value),
          "pixels.csv", row.names = FALSE)
invisible(density(cells, suppressWarnings(bw.ppl(cells))))  # loading is not timed
cat(sum(system.time(density(bei, bw.ppl(bei)))[1:2]))
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "export.R").write_text(EXPORT)
        peer = float(subprocess.check_output(["Rscript", "export.R"], cwd=folder))
        trees = bp.Points(pd.read_csv(Path(folder, "trees.csv")), [(0, 1000), (0, 500)], unit="m")
        rasters = pd.read_csv(Path(folder, "pixels.csv")).set_index(["x", "y"]).to_xarray()

    bp.fit(bp.Points(trees.xy[::90], trees.bounds), seed=0)  # loading is not timed
    start = time.process_time()
    bp.fit(trees, seed=0)
    print(f"The default takes {(time.process_time() - start) / peer:.1f} times spatstat's time.")
    print(bp.fit(trees, bp.estimators.LogLinear(covariates=rasters)).summary().round(6))
