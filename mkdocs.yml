site_name: sensifit
site_dir: build/manual
# Links then work when the pages are opened as files.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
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
  - Starting:
      - install.md
      - tutorial.md
      - define.md
      - oral-doses.md
      - epidemic.md
      - own-model.md
      - choosing.md
      - from-pypesto.md
  - Using:
      - noise.md
      - fitting.md
      - optimizers.md
      - global-methods.md
      - uncertainty.md
      - predictions.md
      - plots.md
      - changing-a-problem.md
      - checking.md
      - clusters.md
  - Reference:
      - command-line.md
      - api.md
      - supported.md
      - derivatives.md
      - result-format.md
      - performance.md
  - Inside:
      - engine.md
      - contributing.md
