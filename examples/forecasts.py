"""Two forecasts that are equally good on average, but not for every entity."""

from groupedpanel.simulate import forecast_panel

# The noisy forecast is better for half of the entities, and the biased one for the others.
panel = forecast_panel(n_entities=60, n_periods=400, psi=0.5, case=2)

comparison = panel.grouped.compare_forecasts("y", ["noisy", "biased"])
print(comparison, end="\n\n")
print(comparison.by_group().round(4).to_string(index=False), end="\n\n")

# Does the last outcome, or the last differential, predict which forecast does better?
conditional = panel.grouped.compare_forecasts(
    "y", ["noisy", "biased"], loss="absolute", condition_on=["y", "differential"], n_groups=2
)
print(conditional.tidy().to_string(index=False))
