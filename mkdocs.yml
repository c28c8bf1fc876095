site_name: epifit
site_description: Calibrate compartmental epidemic models to case series, and forecast with honest intervals
# The site opens from a disk as well as from a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # the reader's own fonts, so that nothing is fetched
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Anchors as a code host makes them, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_overloads: false
            docstring_section_style: list
            filters: ["!^_"]

validation:
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/own-file.md
      - how-to/line-list.md
      - how-to/late-reports.md
      - how-to/own-model.md
      - how-to/sbml.md
      - how-to/seasons.md
      - how-to/ages.md
      - how-to/small-outbreaks.md
      - how-to/control.md
      - how-to/warnings.md
      - how-to/history.md
      - how-to/backtest.md
      - how-to/many-places.md
      - how-to/hubs.md
      - how-to/speed.md
  - Reference:
      - reference/commands.md
      - reference/case-files.md
      - reference/model-files.md
      - reference/strata.md
      - reference/recipes.md
      - reference/default-model.md
      - reference/forecasts.md
      - reference/cautions.md
      - reference/results.md
      - reference/report.md
      - reference/analysis.md
      - reference/simulate.md
      - reference/stochastic.md
      - reference/optimize.md
      - reference/papers.md
      - reference/python.md
      - reference/api.md
  - Background:
      - method.md
      - measurements.md
      - limits.md
      - glossary.md
      - architecture.md
