"""`Estimator`: a model beside a way to find its labels, and the inference that the pair allows.

Notes
-----
The model gives each entity's loss in a group, and the finder proposes labels. methods.py lists the
pairs, with their objectives and sources.
"""

from dataclasses import dataclass, replace
from typing import Self

from groupedpanel.data import Design
from groupedpanel.errors import PanelError
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.finders.finder import Finder
from groupedpanel.groups.models.base import Model, group_time_refusal
from groupedpanel.groups.options import SearchOptions

# Why an estimator may not take an option, and what to do.
_REFUSALS = {
    "n_groups": "its penalty decides the number of groups. Leave it out, or use method='classo'",
    "n_init": "it has no random starts. Leave it out",
    "init": "it has no starts to choose. Leave it out",
    "penalty": "that is for the linear models of method='classo' and method='fused'",
    "standardize": "that is for the linear models of method='classo' and method='fused'",
}


class UnavailableInferenceError(PanelError):
    """The estimator cannot give this kind of inference, for the formula at hand."""


@dataclass(frozen=True)
class Estimator:
    """What one value of ``method=``, ``family=`` or ``factors=`` means.

    Attributes
    ----------
    name, title : the argument's value, and its name in words
    short_title : what a paper's table calls it, if not by its title
    otherwise : the model and the finder that take over where `Model.takes` is false
    argument : how the caller asks for it, if not by ``method=``
    half_panel_corrected : whether the half-panel jackknife corrects its estimates
    repeats_search : whether conditional inference can repeat its search, for the formula at hand
    """

    name: str
    title: str
    model: Model
    finder: Finder
    short_title: str | None = None
    otherwise: tuple[Model, Finder] | None = None
    argument: str | None = None
    half_panel_corrected: bool = False
    repeats_search: bool = False

    @property
    def call(self) -> str:
        """The argument that chooses it, as messages quote it."""
        return self.argument or f"method={self.name!r}"

    @property
    def described(self) -> str:
        """A fit of this estimator, as a message names it."""
        return f"a {self.name!r} fit" + (" with the jackknife" if self.half_panel_corrected else "")

    @property
    def has_panel_ols(self) -> bool:
        """Whether, given the groups, it is a regression that PanelOLS can run."""
        return self.model.is_least_squares and not self.half_panel_corrected

    def for_design(self, design: Design, roles: Roles, options: SearchOptions) -> Self:
        """Refuse what it cannot fit and options that mean nothing to it, and settle the rest."""
        model = self.model
        finder = self.finder
        if self.otherwise is not None and not model.takes(design, roles):
            model, finder = self.otherwise
        searched = options.groups is None
        for name in options.given if searched else ():
            if name not in finder.takes_options:
                raise PanelError(f"{self.call} takes no {name}=: {_REFUSALS[name]}.")
        if design.group_time_effects and searched and not finder.takes_group_time_effects:
            raise group_time_refusal(self.call)
        corrected = options.bias_correction is not None
        model.check(design, self.call, corrected)
        repeats = finder.repeatable and model.searches_exactly(design) and not corrected
        return replace(
            self, model=model, finder=finder, half_panel_corrected=corrected, repeats_search=repeats
        )

    def kinds(self, supplied: bool) -> tuple[str, ...]:
        """The kinds of inference, the default first, for labels that it finds or is `supplied`."""
        if supplied:
            return ("known", "bias-aware") if "bias-aware" in self.model.inference else ("known",)
        if self.repeats_search:
            return ("conditional", *self.model.inference)
        return self.model.inference

    def why_not(self, kind: str, supplied: bool) -> str:
        """Why `kind` is not among `kinds`."""
        if kind == "known":
            return "that is for labels given as groups=, and these come from the data"
        if supplied and kind != "bias-aware":
            return "that is for groups which the fit finds, and these were given as groups="
        if kind == "conditional" and self.half_panel_corrected:
            return "it does not allow for the noise that bias_correction='jackknife' adds"
        if kind == "conditional":
            return f"{self.call} has no search that can be conditioned on, with these effects"
        in_general = self.otherwise is not None and self.model is self.otherwise[0]
        return f"it does not serve {self.call}" + (" with time effects" if in_general else "")

    def choose_inference(self, kind: str | None, supplied: bool) -> str:
        """Check what the caller passed as ``inference=``."""
        kinds = self.kinds(supplied)
        if kind is None or kind in kinds:
            return kind or kinds[0]
        raise UnavailableInferenceError(
            f"inference={kind!r} cannot be used: {self.why_not(kind, supplied)}. Use "
            f"{' or '.join(map(repr, kinds))}."
        )

    def choose_covariance(
        self, options: CovarianceOptions, inference: str, design: Design
    ) -> CovarianceOptions:
        """Settle what ``"auto"`` means for it, under this `inference`."""
        sigma = self.model.known_sigma(design)
        if sigma is not None and options.sigma is not None:
            raise PanelError(f"sigma= does not apply with {self.call}. Leave it out.")
        if options.kind == "fixed-t" and inference == "split":
            raise PanelError(
                "cov_type='fixed-t' allows for labels that were chosen on the same periods, and "
                "under inference='split' they were not. Leave out one of the two."
            )
        if options.kind != "auto":
            return options
        usual = {"split": "jackknife", "bias-aware": "envelope"}
        return replace(options, kind=usual.get(inference, self.model.default_covariance))
