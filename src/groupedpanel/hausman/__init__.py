"""Two-way grouped fixed effects, and tests of whether ordinary fixed effects are enough."""
