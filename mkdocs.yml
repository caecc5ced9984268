site_name: bayespp
site_description: The rate of a point process, with honest uncertainty, in one line
use_directory_urls: false  # so that the built pages open from disk
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py, docs/gallery.py]
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
markdown_extensions:
  - tables
  - attr_list
  - md_in_html
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - Home: index.md
  - Jobs:
      - jobs/spikes.md
      - jobs/quakes.md
      - jobs/failures.md
      - jobs/demand.md
      - jobs/maps.md
      - translate.md
  - Guide:
      - guide.md
      - reading.md
      - questions.md
      - choosing.md
      - checking.md
      - comparing.md
      - scale.md
      - files.md
      - command.md
      - limits.md
      - upgrading.md
      - glossary.md
  - Methods:
      - methods/smoothers.md
      - methods/forecasts.md
      - methods/history.md
      - methods/models.md
      - methods/sampling.md
      - methods/regression.md
      - methods/cycles.md
      - methods/series.md
      - methods/deconvolution.md
      - methods/kernel.md
      - methods/wavelets.md
      - methods/loglinear.md
      - methods/tests.md
      - methods/filters.md
      - methods/space.md
  - Evidence:
      - figures.md
      - papers.md
  - Reference:
      - api/core.md
      - api/smoothers.md
      - api/models.md
      - api/estimators.md
      - api/filters.md
      - api/stats.md
      - api/theory.md
      - api/simulate.md
  - contributing.md
