"""Draws the picture of each page in docs/jobs, from that page's first snippet."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent

for page in sorted(DOCS.glob("jobs/*.md")):
    exec(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[0], {})
    plt.savefig(DOCS / "img" / f"{page.stem}.png", dpi=100)
    plt.close("all")
