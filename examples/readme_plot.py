"""Draw the README's plot: three groups of US states in Munnell's (1990) production data."""

from pathlib import Path

from linearmodels.datasets import munnell
from matplotlib import pyplot

import groupedpanel  # noqa: F401  (registers .grouped)

states = munnell.load().set_index(["STATE", "YR"])
fit = states.grouped.fit("np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects", n_groups=3)

figure, (left, right) = pyplot.subplots(
    1, 2, figsize=(11, 3.7), width_ratios=(2, 3), layout="constrained"
)
fit.plot("entities", ax=left)
left.set_title("Each state's own elasticities")
left.spines[["top", "right"]].set_visible(False)
fit.plot("coefficients", ax=right)

target = Path("docs/images/munnell.png")
target.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(target, dpi=100)
print(f"Saved {target}")
