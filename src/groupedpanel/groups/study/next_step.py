"""The one step that is most likely to help after a study."""

from groupedpanel.groups.fit import Fit
from groupedpanel.groups.gls import refusal_of_gls
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.study.words import leading_term, varying_terms

# Beyond this serial correlation of the errors, whitening gains much.
_PERSISTENT = 0.3


def next_step(findings: Findings) -> str:
    """A fault of the model comes first, then more power, and with a verdict what to report."""
    fit, verdict = findings.tested, findings.verdict
    terms = varying_terms(fit)
    if any("both trend" in warning for warning in findings.warnings):
        return (
            "Take diff() of the outcome and of the regressors, and keep the effects. The levels "
            "trend, so an entity with another trend looks like one with another slope."
        )
    if any("Add TimeEffects" in warning for warning in findings.warnings):
        return "Add TimeEffects to the formula, since the entities share shocks."
    if verdict == "groups":
        return _after_groups(findings)
    # Each further term that may differ gives the search more noise to find groups in.
    fewer_terms = (
        f"Let only the term of interest differ, as in varying={terms[0]!r}. Each further term "
        "gives the search more noise to work on, and costs power."
        if terms
        else ""
    )
    if verdict == "none" and len(terms) > 2:
        return fewer_terms
    if _gls_would_help(fit):
        return (
            "Pass gls=True, if the regressors are strictly exogenous. The errors persist, and "
            "whitening them makes groups easier to see."
        )
    if verdict == "spread":
        return (
            f"Report the average, study.fit.estimate({f'mean({leading_term(findings)})'!r}), and "
            "see what goes with a higher slope by study.fit.profile([...])."
            if terms
            else "See what goes with each path, by study.fit.profile([...])."
        )
    if len(terms) > 1:
        return fewer_terms
    if fit.partition.supplied:
        return "Report study.pooled, with the gap that could have been seen."
    return (
        "Report study.pooled. If theory says which entities should differ, pass those labels as "
        "groups=: without a search to allow for, a far smaller gap can be seen."
    )


def _after_groups(findings: Findings) -> str:
    if findings.tested.partition.supplied:
        return "Report study.table, and any gap or average of interest by study.fit.estimate(...)."
    return (
        "See who is in each group, with study.fit.profile([...]) and study.fit.membership(). Tell "
        "a story about the sure members only."
        if findings.tested.model.has_membership
        else "See who is in each group, with study.fit.profile([...])."
    )


def _gls_would_help(fit: Fit) -> bool:
    given = fit.given
    if given.gls or refusal_of_gls(given.sample.design, fit.estimator, given.covariance.sigma):
        return False
    if fit.covariance.of_moments is None or fit.regression.is_pooled:
        return False
    process = fit.errors.process
    return process.rho > _PERSISTENT or process.trend > 0
