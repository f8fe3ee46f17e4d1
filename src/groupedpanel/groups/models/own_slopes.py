"""The entities' own coefficients as their moments, for two-step k-means."""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.entity_fits import EntityFits, own_basis
from groupedpanel.groups.design.moments.entities import EntityMoments
from groupedpanel.groups.design.parameters import estimate
from groupedpanel.groups.design.regression import BuiltMoments, MomentRule, Regression
from groupedpanel.groups.design.terms import Roles, Terms
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.partition import Partition


def _own_coefficients(sample: Sample, terms: Terms, entity_fits: EntityFits) -> BuiltMoments:
    size = len(terms.slopes)
    if lacking := int((entity_fits.ranks < size).sum()):
        raise PanelError(
            f"method='tsk' needs every entity's own coefficients, but those of {lacking:,} of "
            f"{sample.n_entities:,} entities are not identified. Use method='pcr', which pools "
            "the entities of a group."
        )
    own = np.linalg.solve(entity_fits.factors, entity_fits.targets)[:, :, 0]
    moments = EntityMoments(own, np.ones((len(own), 1)), None, size)
    return BuiltMoments(moments, np.eye(size), entity_fits.remainder)


def _to_coefficients(block: Block) -> Floats:
    """``(X'X)⁻¹ X'`` (n, K, T), which turns an entity's outcomes into its coefficients."""
    basis = own_basis(block)
    return np.linalg.solve(np.triu(basis @ block.regressors.transpose(0, 2, 1)), basis)


OWN_SLOPES = MomentRule(_own_coefficients, _to_coefficients, own_estimates=True)


class MeanGroup(Model):
    """A group's coefficient is the mean of its entities' own.

    Notes
    -----
    With b_i an entity's own least-squares coefficients, the labels and the groups' coefficients
    minimise ``Σ_i ‖b_i − β_g(i)‖²``.

    References
    ----------
    Pesaran and Smith (1995), for the mean-group estimator. Akgün and Okui (2025), section 3.1, for
    two-step k-means.
    """

    call = "method='tsk'"
    rule = OWN_SLOPES
    inference = ("bias-aware", "split")
    default_covariance = "envelope"
    has_membership = True

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        return Estimates(estimate(observed, partition.labels))

    def takes(self, design: Design, roles: Roles) -> bool:
        return not (design.has_time_effects or design.other_effects is not None or roles.has_common)

    def searches_exactly(self, design: Design) -> bool:
        return True
