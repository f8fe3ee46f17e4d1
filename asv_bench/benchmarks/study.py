"""A printed study that finds no groups, and so simulates its power."""

from linearmodels.datasets import munnell

from .groups import regression_panel
from .measure import seconds, target, yardstick


def _printing(panel, formula):
    def job():
        study = panel.grouped.study(formula)
        assert study.verdict == "none"
        return str(study)

    def warm_up():
        panel.grouped.study(formula).fit.power(gaps=[1], n_sim=1)

    return seconds(job, 1, warm_up) / yardstick()


@target(150, "yardsticks", "`print(study)`, power included: Munnell's states")
def track_states():
    states = munnell.load().set_index(["STATE", "YR"])
    return _printing(states, "np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects")


@target(600, "yardsticks", "the same on null data, N=1,000, T=20, K=2")
def track_thousand():
    return _printing(regression_panel(1000, 20, 2), "y ~ x1 + x2 + EntityEffects")
