"""The table from which ``method=`` chooses, and the estimators of ``family=`` and ``factors=``.

Notes
-----
Most estimators here minimise ``Σ_i ‖r_i − R_i θ_g(i)‖²`` over the labels g and the groups'
coefficients θ. docs/methods/groups.md gives each one's r_i and R_i, under "Moments".

``"pcr"`` minimises ``Σ_it (y_it − x_it'β_g(i))²`` after the effects. It is the panel clusterwise
regression of Akgün and Okui (2025, section 3.2). With ``GroupTimeEffects`` the residual also loses
``α_g(i),t``, which gives the grouped fixed effects of Bonhomme and Manresa (2015), here with slopes
that may differ by group.

``"tsk"`` minimises ``Σ_i ‖b_i − β_g(i)‖²``, where b_i is an entity's own least-squares estimate, so
a group's coefficients are its members' mean. It is the two-step k-means of Akgün and Okui (2025,
section 3.1).

`KMEANS` minimises ``Σ_it ‖z_it − μ_g(i)‖²`` for a vector of outcomes z. It is the panel k-means of
Patton and Weller (2023) and of Akgün, Pirotte, Urga and Yang (2025).

``"gmm"`` follows Wan, Sun and Xu (2025). docs/methods/model.md has it and ``"2sls"``. ``"classo"``
follows Su, Shi and Phillips (2016) and ``"fused"`` Mehrabani (2023): see docs/methods/penalties.md.
docs/methods/nonlinear-and-factors.md has ``family=`` and ``factors=``.

References
----------
docs/bibliography.md has the full entry of each paper that is named above.
"""

from groupedpanel.checks import check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.groups.estimator import Estimator
from groupedpanel.groups.finders.classo import CLASSIFIER_LASSO
from groupedpanel.groups.finders.fused import FUSED_LASSO
from groupedpanel.groups.finders.many_starts import MANY_STARTS
from groupedpanel.groups.finders.own_slopes import TWO_STEP
from groupedpanel.groups.models.factors import Factors
from groupedpanel.groups.models.gmm import Gmm, GmmWithTimeEffects
from groupedpanel.groups.models.least_squares import LEAST_SQUARES
from groupedpanel.groups.models.likelihood import Likelihood
from groupedpanel.groups.models.means import Means
from groupedpanel.groups.models.own_slopes import MeanGroup
from groupedpanel.groups.models.two_stage import TwoStage
from groupedpanel.inference.families import get_family

_TABLE = (
    Estimator("pcr", "panel clusterwise regression", LEAST_SQUARES, MANY_STARTS, "least squares"),
    Estimator(
        "tsk", "two-step k-means", MeanGroup(), MANY_STARTS, otherwise=(LEAST_SQUARES, TWO_STEP)
    ),
    Estimator("2sls", "two-stage least squares", TwoStage(), MANY_STARTS, "2SLS"),
    Estimator("gmm", "GMM", Gmm(), MANY_STARTS, otherwise=(GmmWithTimeEffects(), MANY_STARTS)),
    Estimator(
        "classo", "the classifier-lasso", LEAST_SQUARES, CLASSIFIER_LASSO, "classifier-lasso"
    ),
    Estimator("fused", "the pairwise fused lasso", LEAST_SQUARES, FUSED_LASSO, "fused lasso"),
)
METHODS = {estimator.name: estimator for estimator in _TABLE}
PCR = METHODS["pcr"]
KMEANS = Estimator("kmeans", "panel k-means", Means(), MANY_STARTS, "k-means")


def choose_estimator(method: str, family: str = "gaussian", factors: int = 0) -> Estimator:
    """Look up what the caller passed as ``method=``, ``family=`` and ``factors=``."""
    chosen = [METHODS[check_choice("method", method, METHODS)]]
    if not (distribution := get_family(family)).linear:
        name = distribution.name.replace("poisson", "Poisson")
        model = Likelihood(distribution)
        chosen.append(
            Estimator(
                distribution.name,
                f"{name} likelihood",
                model,
                MANY_STARTS,
                name,
                argument=model.call,
            )
        )
    if n_factors := check_count("factors", factors, 0):
        with_factors = Factors(n_factors)
        chosen.append(
            Estimator(
                "factors",
                "interactive effects",
                with_factors,
                MANY_STARTS,
                argument=with_factors.call,
            )
        )
    if len(chosen) > 1 and chosen[0] is PCR:
        del chosen[0]
    if len(chosen) > 1:
        raise PanelError(
            f"{chosen[0].call} and {chosen[1].call} cannot be combined. Leave one out."
        )
    return chosen[0]
