"""The kinds of plot, and which of them a fit can draw."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.analysis.levels import categorical_terms
from groupedpanel.groups.analysis.power import refusal_of_power
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.plots import groups
from groupedpanel.groups.results.plots.event import plot_event
from groupedpanel.groups.results.plots.refits import plot_candidates, plot_power
from groupedpanel.groups.testing.kinds import available_kinds
from groupedpanel.groups.testing.membership import refusal_of_membership
from groupedpanel.plotting.style import finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEST_OPTIONS = ("inference", "conditioning", "direction", "small_sample", "budget")


def draw(fit: Fit, kind: str, ax: Axes | None, options: Mapping[str, Any]) -> Axes:
    """Check that the plot applies to this fit and takes these options, and draw it."""
    refusals = _refusals(fit, options.get("coords") is not None)
    known = isinstance(kind, str) and kind in _PLOTS
    if not known or kind in refusals:
        usable = ", ".join(repr(name) for name in _PLOTS if name not in refusals)
        problem = f"needs {refusals[kind]}" if known else "is unknown"
        raise PanelError(f"kind={kind!r} {problem}. This fit can draw {usable}.")
    taken = _options_of(kind)
    if unknown := sorted(options.keys() - set(taken)):
        name = unknown[0]
        raise PanelError(
            f"A plot of kind={kind!r} takes no {name}=.{suggest(name, taken)} Its options are: "
            f"{', '.join(taken) or 'none'}."
        )
    return finish(_PLOTS[kind](fit, ax, **options))


def _options_of(kind: str) -> list[str]:
    """The plot's own keywords, and those of a test if it takes ``**testing``."""
    parameters = inspect.signature(_PLOTS[kind]).parameters
    own = [name for name in parameters if name not in ("fit", "ax", "testing")]
    return [*own, *_TEST_OPTIONS] if "testing" in parameters else own


def can_draw(fit: Fit, kind: str) -> bool:
    """Whether the plot applies to this fit."""
    return kind not in _refusals(fit, has_coords=False)


def _refusals(fit: Fit, has_coords: bool) -> dict[str, str]:
    """What each plot that does not apply would need."""
    sample = fit.observed.sample
    has_parameters = len(fit.parameters.values) > 0
    has_variance = has_parameters and fit.covariance.of_moments is not None
    needs = {
        "coefficients": (has_parameters, "a regressor"),
        "entities": (
            fit.regression.terms.n_grouped,
            "a coefficient that differs by group, and that each entity's own rows can estimate",
        ),
        "membership": (not refusal_of_membership(fit), refusal_of_membership(fit) or ""),
        "paths": (sample.n_periods > 1, "more than one period"),
        "factors": (fit.model.n_loadings > 0, "a fit with factors="),
        "selection": (
            len(fit.partition.selection) > 1,
            "several candidates, such as n_groups=range(1, 6)",
        ),
        "test": (
            has_variance and "conditional" in available_kinds(fit),
            "conditional inference" if has_variance else "a coefficient with a variance",
        ),
        "event": (categorical_terms(fit), "a categorical term, such as C(event_time)"),
        "candidates": (
            len(fit.partition.selection) > 1 and fit.observed.terms.n_grouped,
            "a coefficient by group, and several candidates, such as n_groups=range(1, 6)",
        ),
        "power": (not refusal_of_power(fit), refusal_of_power(fit) or ""),
        "map": (has_coords or sample.axes.on_grid, "coords=, the names of two columns"),
    }
    return {kind: need for kind, (met, need) in needs.items() if not met}


_PLOTS: dict[str, Callable[..., Axes]] = {
    "coefficients": groups.plot_coefficients,
    "entities": groups.plot_entities,
    "paths": groups.plot_paths,
    "factors": groups.plot_factors,
    "selection": groups.plot_selection,
    "test": groups.plot_test,
    "map": groups.plot_map,
    "membership": groups.plot_membership,
    "event": plot_event,
    "candidates": plot_candidates,
    "power": plot_power,
}
