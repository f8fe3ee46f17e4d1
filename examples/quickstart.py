"""Okun's law: does unemployment follow output more closely in some US states than in others?

The data are Munnell's (1990), which ship with linearmodels.
"""

import numpy as np
from linearmodels.datasets import munnell

import groupedpanel  # noqa: F401  (registers .grouped)

states = munnell.load().set_index(["STATE", "YR"])
states["output"] = 100 * np.log(states["GSP"])
study = states.grouped.study("diff(UNEMP) ~ diff(output) | STATE + YR")
print(study)
