"""The options of a fit, checked once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.checks import check_between, check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.runtime import count_threads

INFERENCE = ("conditional", "bias-aware", "split", "known")

CRITERIA = ("noise", "bic", "ssp", "liu", "mehrabani", "cv")
# ς in the BIC of Akgün, Pirotte, Urga and Yang.
BIC_CONSTANT = 1.5
# The default of ``n_init``. A conditional test repeats every start, so more would slow it too.
_DEFAULT_STARTS = 100
# With more starts in all, a search takes from minutes to days.
_MOST_STARTS = 100_000
# Each candidate has a search of its own, whose cost grows with its number of groups.
_MOST_CANDIDATES = 50
# With more groups a covariance has millions of entries.
MOST_GROUPS = 500


@dataclass(frozen=True, eq=False)
class SearchOptions:
    """How the groups are searched for. `criterion` None is the estimator's default.

    The positions in `init` count the entities `init_among`: those that the fit began with. Without
    them the starts are random, and `starts_by_regressors` draws them free of the entities' names.
    `groups` are the caller's own labels, which take the place of a search. `penalties` are
    in rising order, and empty for the estimator's own grid. `sigma` is the errors' known
    standard deviation, for the criterion.
    """

    candidates: tuple[int, ...]
    criterion: str | None
    n_init: int
    init: Any
    seed: int
    n_jobs: int | None
    progress: bool | None
    init_among: Ints | None = None
    sigma: float | None = None
    bic_constant: float = BIC_CONSTANT
    groups: Any = None
    penalties: tuple[float, ...] = ()
    standardize: bool | None = None
    bias_correction: str | None = None
    starts_by_regressors: bool = False

    def __post_init__(self) -> None:
        if self.bias_correction is not None:
            check_choice("bias_correction", self.bias_correction, ("jackknife",))

    @classmethod
    def read(
        cls,
        n_groups: Any,
        criterion: str | None = None,
        n_init: int = _DEFAULT_STARTS,
        init: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        *,
        groups: Any = None,
        penalty: Any = None,
        standardize: bool | None = None,
        bias_correction: str | None = None,
        needs_count: bool = True,
    ) -> SearchOptions:
        """Check what the caller passed."""
        if groups is not None:
            searching = {"criterion": criterion, "init": init}
            searching |= {"penalty": penalty, "standardize": standardize}
            for name, value in searching.items():
                if value is not None:
                    raise PanelError(f"{name}= is for a search, and groups= leaves none to do.")
        elif n_groups is None and needs_count:
            raise PanelError(
                "n_groups must be given: a number, or candidates such as range(1, 6). For labels "
                "of your own, pass groups=."
            )
        if isinstance(n_groups, range) and len(n_groups) > _MOST_STARTS:
            raise PanelError(f"n_groups has {len(n_groups):,} candidates. Try range(1, 6).")
        counts = {check_count("n_groups", count) for count in _one_or_several(n_groups)}
        if not counts and n_groups is not None:
            raise PanelError("n_groups is empty. Give a number, or candidates such as range(1, 6).")
        if criterion is not None:
            check_choice("criterion", criterion, CRITERIA)
        if not isinstance(standardize, bool | np.bool_ | None):
            raise PanelError(f"standardize must be True, False or None, not {standardize!r}.")
        by_regressors = isinstance(init, str)
        if by_regressors:
            check_choice("init", init, ("regressors",))
            init = None
        count_threads(n_jobs)
        starts = check_count("n_init", n_init)
        seed = check_count("seed", seed, 0)
        return cls(
            candidates=tuple(sorted(counts)),
            criterion=criterion,
            n_init=starts,
            init=init,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
            groups=groups,
            penalties=_read_penalties(penalty),
            standardize=standardize,
            bias_correction=bias_correction,
            starts_by_regressors=by_regressors,
        )

    def check_work(self, n_entities: int) -> None:
        """Refuse a search that would not finish. More groups than entities cost nothing."""
        counts = [count for count in self.candidates if count <= n_entities]
        if len(counts) > _MOST_CANDIDATES:
            raise PanelError(
                f"n_groups has {len(counts):,} candidates, and the limit is {_MOST_CANDIDATES}. "
                "Try range(1, 6), and go further only if the criterion chooses the largest."
            )
        if counts and counts[-1] > MOST_GROUPS:
            raise PanelError(
                f"n_groups is {counts[-1]:,}, and the limit is {MOST_GROUPS}. Use fewer groups."
            )
        if (n_starts := self.n_init * sum(count > 1 for count in counts)) > _MOST_STARTS:
            raise PanelError(
                f"n_init={self.n_init:,} makes {n_starts:,} starts in all, and the limit is "
                f"{_MOST_STARTS:,}. Lower n_init: the summary says how many starts found the "
                "groups."
            )

    @property
    def given(self) -> list[str]:
        """Those of the caller's options that only some estimators take."""
        differs = {
            "n_groups": bool(self.candidates),
            "n_init": self.n_init != _DEFAULT_STARTS,
            "init": self.init is not None or self.starts_by_regressors,
            "penalty": bool(self.penalties),
            "standardize": self.standardize is not None,
        }
        return [name for name in differs if differs[name]]

    @property
    def standardized(self) -> bool:
        """Whether a penalty applies to standardised data: by default, unless it was given."""
        return not self.penalties if self.standardize is None else bool(self.standardize)


def _one_or_several(value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _read_penalties(penalty: Any) -> tuple[float, ...]:
    values = _one_or_several(penalty)
    if penalty is not None and (not values or any(isinstance(value, bool) for value in values)):
        raise PanelError("penalty must be a positive number, or several. Leave it out for a grid.")
    return tuple(sorted({check_between("penalty", value, 0, np.inf) for value in values}))


@dataclass(frozen=True)
class InferenceOptions:
    """The kind of inference that a fit is made for. None is the estimator's default.

    Attributes
    ----------
    split, gap : the early share of the periods, and how many are skipped; None is the default gap
    """

    kind: str | None = None
    split: float = 0.5
    gap: int | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("inference", self.kind, INFERENCE)
        check_between("split", self.split, 0, 1)
        if self.gap is not None:
            check_count("gap", self.gap, 0)

    def check_applies(self, kind: str) -> None:
        """Refuse the options of a split where the inference `kind` makes none."""
        if kind != "split" and (self.gap is not None or self.split != InferenceOptions.split):
            name = "split" if self.gap is None else "gap"
            raise PanelError(f"{name}= applies to inference='split', and this fit's is {kind!r}.")


@dataclass(frozen=True)
class TestOptions:
    """The options that every test takes. `inference` None is the fit's own."""

    conditioning: str = "partition"
    direction: str = "auto"
    small_sample: bool = True
    budget: float = 1.0
    statistic: str = "wald"
    inference: str | None = None

    def __post_init__(self) -> None:
        if self.inference is not None:
            check_choice("inference", self.inference, INFERENCE)
        check_choice("conditioning", self.conditioning, ("partition", "path"))
        check_choice("direction", self.direction, ("auto", "estimated", "spherical"))
        check_choice("statistic", self.statistic, ("wald", "norm"))
        if self.budget != np.inf:
            check_between("budget", self.budget, 0, np.inf)
