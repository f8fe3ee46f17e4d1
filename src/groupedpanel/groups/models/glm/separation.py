"""Rows that a likelihood predicts perfectly, and the coefficients that would then be infinite."""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Bools
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.interacted import Interacted


def infinite_slopes(interacted: Interacted, perfect: Bools) -> Bools:
    """(q,) The slopes that only the rows which are predicted `perfect` (n,) could identify."""
    if perfect.all() or not perfect.any():
        return np.full(len(interacted.columns), perfect.all())
    design = interacted.design.take(~perfect)
    raw = interacted.regressors()[~perfect]
    swept = Absorber.of(design).residuals(raw)
    sample = replace(interacted.observed.sample, design=design)
    rest = replace(interacted, observed=replace(interacted.observed, sample=sample))
    return ~rest.independent(swept, raw)[0]


def separation_error(interacted: Interacted, infinite: Bools) -> PanelError:
    """The refusal of groups of which one has an `infinite` (q,) slope."""
    design = interacted.design
    partition = interacted.partition
    first = int(np.argmax(infinite))
    name = design.names[interacted.columns[first]]
    group = interacted.groups[first]
    place = "the whole sample"
    advice = "Leave it out, or fit a linear model."
    if partition.n_groups > 1:
        fewer = "Merge that group with another" if partition.supplied else "Use fewer groups"
        advice = f"{fewer}, or leave the term out."
    if partition.n_groups > 1 and group >= 0:
        count = np.sum(partition.labels[interacted.observed.labelled] == group)
        place = f"group {partition.group_names[group]}, of {count:,} entities"
        if interacted.observed.terms.n_grouped > 1:
            advice = f"{fewer}, name the term in common=, or leave it out."
    return PanelError(
        f"Separation in {place}: {name!r}, alone or with other terms, predicts "
        f"{design.outcome_name!r} perfectly in some rows, so its coefficient would be infinite. "
        + advice
    )
