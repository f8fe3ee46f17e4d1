"""Do US states fall into groups with different production functions?

The data are Munnell's (1990), which ship with linearmodels.
"""

from linearmodels.datasets import munnell

import groupedpanel  # noqa: F401  (registers .grouped)

states = munnell.load().set_index(["STATE", "YR"])
fit = states.grouped.fit("np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects", n_groups=3)

print("Output elasticities of private capital and employment, by group:")
print(fit.coefficients.round(3).assign(states=fit.groups.value_counts()), end="\n\n")

test = fit.test_homogeneity().iloc[0]
print("Do the groups differ at all?")
print(f"  naive p-value, as if the groups were known:  {test.naive_pvalue:.2g}")
print(f"  honest p-value, which allows for the search: {test.pvalue:.2g}", end="\n\n")

print(fit.tidy().to_string(index=False, float_format="{:.3g}".format))
