"""Each entity's plausible groups, as a strip for each group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Ints
from groupedpanel.plotting.style import EMPHASIS, FIGURE_WIDTH, get_axes, group_colour, literal
from groupedpanel.report.markup import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The names of more entities would make the figure over twice its usual width.
_MOST_NAMED = 100
# The names stand upright, and a longer one would be taller than the strips.
_LONGEST_NAME = 20
# The opacity of a group that is only plausible: plain to see, and plainly not solid.
_PALE = 0.3


def draw_membership(
    plausible: pd.DataFrame, labels: Ints, confidence: str, ax: Axes | None
) -> Axes:
    """Draw a column for each row of `plausible`, a frame of flags by entity and group.

    An entity's own group, in `labels`, is solid, and its other plausible groups are pale.
    """
    n_entities, n_groups = plausible.shape
    named = n_entities <= _MOST_NAMED
    names = [_shorten(name) for name in plausible.index] if named else []
    # In inches, with room for each name at 7 points.
    width = max(FIGURE_WIDTH, 1.2 + 0.13 * len(names))
    height = 1.5 + 0.4 * n_groups + 0.06 * max(map(len, names), default=0)
    ax = get_axes(ax, (width, height))
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    own: Bools = labels == np.arange(n_groups)[:, None]
    image = np.empty((n_groups, n_entities, 4))
    image[:] = to_rgba_array([group_colour(group) for group in range(n_groups)])[:, None]
    image[:, :, 3] = np.select([own, plausible.to_numpy().T], [1.0, _PALE], 0.0)
    ax.imshow(image, aspect="auto", interpolation="nearest")
    ax.hlines(np.arange(1, n_groups) - 0.5, -0.5, n_entities - 0.5, color="white", linewidth=3)
    if named:
        ax.vlines(np.arange(1, n_entities) - 0.5, -0.5, n_groups - 0.5, color="white", linewidth=1)
        ax.set_xticks(range(n_entities), names, rotation=90, size=7)
    ax.set_yticks(range(n_groups), map(literal, plausible.columns))
    ax.set(xlabel="Entities, from the surest in each group", ylabel="Group")

    sure = int((plausible.sum(axis=1) == 1).sum())
    ax.set_title(f"{sure:,} of {n_entities:,} entities have one plausible group", pad=24)
    also = literal(f"also in its {confidence} set")
    handles = [
        Patch(color=EMPHASIS, linewidth=0, label="its group"),
        Patch(color=EMPHASIS, linewidth=0, alpha=_PALE, label=also),
    ]
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(handles=handles, ncols=2, frameon=False, **above)
    return ax


def _shorten(name: object) -> str:
    text = one_line(", ".join(map(str, name)) if isinstance(name, tuple) else name)
    return literal(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")
