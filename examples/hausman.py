"""Are fixed effects enough for the wages and union membership of 545 young men?

The data are Vella and Verbeek's (1998), as shipped with linearmodels.
"""

from linearmodels.datasets import wage_panel

import groupedpanel  # noqa: F401  (registers .grouped)

men = wage_panel.load().set_index(["nr", "year"])

# Wage shocks persist and differ in size from man to man, which calls for the wild bootstrap.
wages = "lwage ~ expersq + union + married + EntityEffects"
for formula in wages, wages + " + TimeEffects":
    print(men.grouped.hausman(formula, bootstrap="wild"), end="\n\n")

# A verdict that holds for several values of gamma does not hang on one grouping.
membership = men.grouped.hausman(
    "union ~ married + expersq + EntityEffects + TimeEffects",
    family="probit",
    gamma=[0.25, 0.5],
    n_boot=199,
)
print(membership)
