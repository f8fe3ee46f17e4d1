"""A new process: import, fit and test on the Munnell panel."""

import os
import subprocess
import sys
import tempfile
from functools import cache

from .measure import seconds, target, yardstick

LOAD = """
import numpy as np
from linearmodels.datasets import munnell
states = munnell.load().set_index(["STATE", "YR"])
formula = "np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects"
"""
OURS = LOAD + "import groupedpanel; states.grouped.fit(formula, 3).test_homogeneity()"
PEER = LOAD + "from linearmodels import PanelOLS; PanelOLS.from_formula(formula, states).fit()"
EVERY_KIND = (
    OURS
    + """
for effects in ("EntityEffects + TimeEffects", "GroupTimeEffects"):
    states.grouped.fit(formula.replace("EntityEffects", effects), 3).test_homogeneity()
states.grouped.hausman(formula, n_boot=19)
panel = groupedpanel.simulate.wan(45, 30, delta=1.0)
panel["high"] = 1.0 * (panel.y > panel.y.groupby(level=0).transform("median"))
slopes = " ~ x1 + x2 + EntityEffects"
panel.grouped.fit("y" + slopes, 3, "classo")
panel.grouped.fit("y" + slopes, method="fused")
panel.grouped.fit("high" + slopes, 2, family="logit")
panel.grouped.fit("y" + slopes, 2, factors=1)
"""
)


def _run(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, check=True, env=environment, capture_output=True, text=True)


@cache
def _warm():
    return seconds(lambda: _run(OURS))


@cache
def _cold():
    return _without_cache(OURS, warm_up=_warm)


def _without_cache(code, warm_up):
    def job():
        with tempfile.TemporaryDirectory() as empty:
            assert "compiling" in _run(code, NUMBA_CACHE_DIR=empty).stderr

    return seconds(job, 1, warm_up=warm_up)


@target(1.5, "× PanelOLS", "a new process: import, fit and test on the Munnell panel")
def track_warm():
    return _warm() / seconds(lambda: _run(PEER))


@target(100, "yardsticks", "the first run ever: the time that compiling adds to that process")
def track_compiling():
    return (_cold() - _warm()) / yardstick()


@target(400, "yardsticks", "the first run ever: the whole process")
def track_cold():
    return _cold() / yardstick()


@target(
    600,
    "yardsticks",
    "compiling for three kinds of effects, both lassos, logit, factors and `hausman`",
)
def track_compiling_everything():
    warm = seconds(lambda: _run(EVERY_KIND), 1)
    return (_without_cache(EVERY_KIND, warm_up=lambda: None) - warm) / yardstick()
