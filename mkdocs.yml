site_name: gridcal
site_description: Calibrated quantile grids from ensemble weather forecasts
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/generating.py]
watch: [gridcal]
theme:
  name: material
  font: false # no requests to other hosts
  icon: { logo: material/chart-bell-curve }
  features: [content.code.copy, navigation.footer, navigation.tabs]
extra_css: [style.css]
markdown_extensions:
  - def_list
  - pymdownx.highlight: { line_spans: line, pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
  - How to:
      - Data:
          - how-to/fetch.md
          - how-to/data.md
          - how-to/providers.md
          - how-to/stations.md
          - how-to/regridding.md
          - how-to/checks.md
      - Calibrate:
          - how-to/daily-cycle.md
          - how-to/clusters.md
          - how-to/several-variables.md
          - how-to/own-methods.md
      - Use the forecast:
          - how-to/distributions.md
          - how-to/events.md
          - how-to/export.md
          - how-to/explore.md
      - Judge it:
          - how-to/verification.md
          - how-to/report.md
  - Methods and evidence:
      - methods/choosing.md
      - methods/auto.md
      - methods/index.md
      - methods/emos.md
      - methods/peers.md
      - methods/papers.md
      - methods/performance.md
      - methods/simulator.md
  - Reference:
      - reference/command-line.md
      - reference/commands.md
      - reference/python.md
      - reference/grib.md
      - reference/tables.md
      - reference/formats.md
      - glossary.md
  - Contributing:
      - contributing.md
      - architecture.md
