"""Latent-group models. The other packages use only the names that are listed here."""

from groupedpanel.groups.covariance.kinds import read_cov_type
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.fit import (
    Fit,
    find_groups,
    fit_labels,
    fit_partition,
    fit_sample,
    read_sample,
)
from groupedpanel.groups.fit_warnings import issue_warnings
from groupedpanel.groups.labelling import read_groups
from groupedpanel.groups.methods import KMEANS, choose_estimator
from groupedpanel.groups.options import (
    InferenceOptions,
    SearchOptions,
    TestOptions,
)
from groupedpanel.groups.partition import Partition
from groupedpanel.groups.results import GroupedResults
from groupedpanel.groups.testing.hypotheses import pairwise
from groupedpanel.groups.testing.kinds import run_tests

__all__ = [
    "KMEANS",
    "CovarianceOptions",
    "Fit",
    "GroupedResults",
    "InferenceOptions",
    "Partition",
    "Roles",
    "SearchOptions",
    "TestOptions",
    "choose_estimator",
    "find_groups",
    "fit_labels",
    "fit_partition",
    "fit_sample",
    "issue_warnings",
    "pairwise",
    "read_cov_type",
    "read_groups",
    "read_sample",
    "run_tests",
]
