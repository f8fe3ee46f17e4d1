"""The one step that is most likely to help after a study."""

from groupedpanel.errors import WarningCause
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.gls import refusal_of_gls
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.study.words import leading_term, varying_terms

# Beyond this serial correlation of the errors, whitening gains much.
_PERSISTENT = 0.3
# With more terms than this that differ, holding some common probably gains more than whitening.
_FEW_TERMS = 2


def next_step(findings: Findings) -> str:
    """A fault of the model comes first, then more power, and with a verdict what to report."""
    fit = findings.tested
    verdict = findings.verdict
    terms = varying_terms(fit)
    if findings.warns_of(WarningCause.TRENDS):
        return (
            "Take diff() of the outcome and of the regressors, and keep the effects. The levels "
            "trend, so an entity with another trend looks like one with another slope."
        )
    if findings.warns_of(WarningCause.OMITTED_TIME_EFFECTS):
        return "Add TimeEffects to the formula, since the entities share shocks."
    if verdict == "groups":
        return _after_groups(findings)
    if verdict == "none" and len(terms) > _FEW_TERMS:
        return _fewer_terms(terms)
    if _gls_would_help(fit):
        return (
            "Pass gls=True, if the regressors are strictly exogenous. The errors persist, and "
            "whitening them makes groups easier to see."
        )
    if verdict == "spread":
        return _after_overlap(findings)
    if len(terms) > 1:
        return _fewer_terms(terms)
    if fit.partition.supplied:
        return "Report study.pooled, with the gap that could have been seen."
    return (
        "Report study.pooled. If theory says which entities should differ, pass those labels as "
        "groups=: without a search to allow for, a far smaller gap can be seen."
    )


def _fewer_terms(terms: list[str]) -> str:
    return (
        f"Let only the term of interest differ, as in varying={terms[0]!r}. Each further term "
        "gives the search more noise to work on, and costs power."
    )


def _after_groups(findings: Findings) -> str:
    fit = findings.tested
    if fit.partition.supplied:
        return "Report study.table, and any gap or average of interest by study.fit.estimate(...)."
    if not fit.model.has_membership:
        return "See who is in each group, with study.fit.profile([...])."
    return (
        "See who is in each group, with study.fit.profile([...]) and study.fit.membership(). Tell "
        "a story about the sure members only."
    )


def _after_overlap(findings: Findings) -> str:
    if not varying_terms(findings.tested):
        return "See what goes with each path, by study.fit.profile([...])."
    average = f"mean({leading_term(findings)})"
    return (
        f"Report the average, study.fit.estimate({average!r}), and see what goes with a higher "
        "slope by study.fit.profile([...])."
    )


def _gls_would_help(fit: Fit) -> bool:
    given = fit.given
    if given.gls or refusal_of_gls(given.sample.design, fit.estimator, given.covariance.sigma):
        return False
    if fit.covariance.of_moments is None or fit.regression.is_pooled:
        return False
    process = fit.errors.process
    return process.rho > _PERSISTENT or process.trend > 0
