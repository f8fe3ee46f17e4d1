"""Draw the README's plot: Okun's law in two groups of US states, in Munnell's (1990) data."""

from pathlib import Path

import numpy as np
from linearmodels.datasets import munnell
from matplotlib import pyplot

import groupedpanel  # noqa: F401  (registers .grouped)

states = munnell.load().set_index(["STATE", "YR"])
states["output"] = 100 * np.log(states["GSP"])
fit = states.grouped.study("diff(UNEMP) ~ diff(output) | STATE + YR").fit

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.2), layout="constrained")
fit.plot("entities", ax=left)
left.set_title("Each state's own coefficient")
left.spines[["top", "right"]].set_visible(False)
fit.plot("coefficients", ax=right)
for ax in left, right:
    ax.set_xlabel("Change in unemployment for 1% more output, in points")

target = Path("docs/images/munnell.png")
target.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(target, dpi=100)
print(f"Saved {target}")
