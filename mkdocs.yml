site_name: groupedpanel
site_description: Find latent groups in panel data, and test them honestly.
theme:
  name: material
  font: false
hooks:
  - tools/show_output.py
extra_css:
  - stylesheets/output.css
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warnings: false
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - Which inference should I use?: inference.md
  - When there are no groups: no-groups.md
  - Finding groups:
      - A study in one call: guides/study.md
      - Latent groups: guides/groups.md
      - Effects, offsets and instruments: guides/model.md
      - Lassos and the jackknife: guides/penalties.md
      - Binary outcomes, counts and factors: guides/nonlinear-and-factors.md
      - Tables and figures: guides/plots.md
  - Other tests:
      - Forecast comparison: guides/forecasts.md
      - The Hausman test: guides/hausman.md
      - Learned clusters: guides/learned-clusters.md
  - Data and computing:
      - Your data: guides/data.md
      - Grids, Dask and parallel work: guides/xarray.md
  - Examples:
      - A difference-in-differences: examples/difference-in-differences.md
      - Saving in 56 countries: examples/savings.md
      - Coefficients that vary over time: examples/time-varying.md
      - A grid, ending in a map: examples/gridded.md
  - Reproducing the papers: papers.md
  - Coming from:
      - Stata, R and pyfixest: guides/stata-and-r.md
      - linearmodels: guides/linearmodels.md
      - Earlier versions: upgrading.md
  - Methods:
      - Latent groups: methods/groups.md
      - Effects and instruments: methods/model.md
      - Bias-aware inference: methods/bias-aware.md
      - GLS, power and paths: methods/study.md
      - Split inference: methods/split.md
      - Lassos and the jackknife: methods/penalties.md
      - Nonlinear and factor models: methods/nonlinear-and-factors.md
      - The test that slopes are alike: methods/pesaran-yamagata.md
      - Membership and fixed-T errors: methods/membership.md
      - Forecast comparison: methods/forecasts.md
      - The Hausman test: methods/hausman.md
      - Learned clusters: methods/learned-clusters.md
  - Validation:
      - What holds: validation.md
      - Latent groups: validation/groups.md
      - Every estimator's model: validation/models.md
      - Split inference: validation/split.md
      - Studies, GLS and paths: validation/study.md
      - Lassos and the jackknife: validation/penalties.md
      - Nonlinear and factor models: validation/nonlinear-and-factors.md
      - The test that slopes are alike: validation/pesaran-yamagata.md
      - Membership and fixed-T errors: validation/membership.md
      - Forecast comparison: validation/forecasts.md
      - The Hausman test: validation/hausman.md
      - Learned clusters: validation/learned-clusters.md
  - Performance: performance.md
  - API reference: reference.md
  - Bibliography: bibliography.md
  - Development: development.md
