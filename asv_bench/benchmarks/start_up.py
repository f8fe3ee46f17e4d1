"""A new process: import, fit and test on the Munnell panel."""

import os
import subprocess
import sys
import tempfile

from .measure import seconds, target, yardstick

LOAD = """
import numpy as np
from linearmodels.datasets import munnell
states = munnell.load().set_index(["STATE", "YR"])
formula = "np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects"
"""
OURS = LOAD + "import groupedpanel; states.grouped.fit(formula, 3).test_homogeneity()"
PEER = LOAD + "from linearmodels import PanelOLS; PanelOLS.from_formula(formula, states).fit()"


def _run(code, **environment):
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)


@target(1.5, "× PanelOLS", "a new process: import, fit and test on the Munnell panel")
def track_warm():
    return seconds(lambda: _run(OURS), 5) / seconds(lambda: _run(PEER), 5)


@target(400, "yardsticks", "the same, the first run ever")
def track_cold():
    def job():
        with tempfile.TemporaryDirectory() as empty:
            _run(OURS, NUMBA_CACHE_DIR=empty)

    return seconds(job, 1, warm_up=lambda: _run(PEER)) / yardstick()
