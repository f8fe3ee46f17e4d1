"""The estimators, one to a file, and the table from which ``method=`` chooses."""

from groupedpanel.checks import check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.groups.estimators.classo import CLASSO
from groupedpanel.groups.estimators.estimator import Estimator
from groupedpanel.groups.estimators.factors import factor_estimator
from groupedpanel.groups.estimators.fused import FUSED
from groupedpanel.groups.estimators.gmm import GMM
from groupedpanel.groups.estimators.nonlinear import nonlinear_estimator
from groupedpanel.groups.estimators.pcr import PCR
from groupedpanel.groups.estimators.tsk import TSK
from groupedpanel.inference.families import get_family

ESTIMATORS = {estimator.name: estimator for estimator in (PCR, TSK, GMM, CLASSO, FUSED)}


def choose_estimator(method: str, family: str = "gaussian", factors: int = 0) -> Estimator:
    """Look up what the caller passed as ``method=``, ``family=`` and ``factors=``."""
    chosen = [ESTIMATORS[check_choice("method", method, ESTIMATORS)]]
    if not (model := get_family(family)).linear:
        chosen.append(nonlinear_estimator(model))
    if n_factors := check_count("factors", factors, 0):
        chosen.append(factor_estimator(n_factors))
    if len(chosen) > 1 and chosen[0] is PCR:
        del chosen[0]
    if len(chosen) > 1:
        raise PanelError(
            f"{chosen[0].call} and {chosen[1].call} cannot be combined. Leave one out."
        )
    return chosen[0]
