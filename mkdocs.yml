site_name: sensifit
site_dir: build/manual
# Links then work when the pages are opened as files.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - manual.css
hooks:
  - docs/hooks/mkdocs_hooks.py
exclude_docs: hooks/
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            members_order: source
            filters: ["!^_"]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorial:
      - install.md
      - tutorial.md
      - oral-doses.md
      - epidemic.md
      - Notebooks:
          - notebooks/1-load-and-fit.md
          - notebooks/2-profile-a-parameter.md
          - notebooks/3-compare-hessians.md
          - notebooks/4-predict-with-bands.md
  - How-to guides:
      - define.md
      - own-model.md
      - choosing-noise.md
      - checking.md
      - fitting.md
      - choosing.md
      - summary.md
      - poor-fit.md
      - changing-a-problem.md
      - uncertainty.md
      - predictions.md
      - sampling.md
      - comparing-models.md
      - plots.md
      - clusters.md
      - from-pypesto.md
      - citing.md
  - Methods:
      - optimizers.md
      - global-methods.md
      - fit-tests.md
      - derivatives.md
      - engine.md
      - performance.md
  - Reference:
      - api.md
      - command-line.md
      - noise.md
      - supported.md
      - result-format.md
      - contributing.md
