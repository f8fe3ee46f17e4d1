"""Does public capital raise a state's output, once neighbouring states may share their shocks?

The data are Munnell's (1990), as shipped with linearmodels. They have no coordinates, so the first
part simulates a panel that does, and the second builds a dissimilarity matrix for the states.
"""

import pandas as pd
from linearmodels.datasets import munnell
from scipy.spatial.distance import pdist, squareform

from groupedpanel.simulate.spatial import spatial_panel

# The true coefficient is zero, and the columns lon and lat are found by name.
districts = spatial_panel(n_controls=2)
result = districts.grouped.learned_clusters("y ~ 1 + x + w1 + w2", "x")
print(result, result.moran(), sep="\n\n", end="\n\n")

# Distance need not be geographic. Here states are close if their economies were alike at the start.
states = munnell.load().set_index(["STATE", "YR"])
first_year = states.xs(1970, level="YR")
traits = first_year[["PC", "HWY", "WATER", "UTIL"]].div(first_year["EMP"], axis=0)
traits = (traits - traits.mean()) / traits.std()
distance = pd.DataFrame(squareform(pdist(traits)), traits.index, traits.index)

output = "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + UNEMP + EntityEffects"
print(states.grouped.learned_clusters(output, "np.log(P_CAP)", distance=distance))
