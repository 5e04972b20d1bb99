site_name: ccbmo-jax
site_dir: build/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Arguments that come in pairs share one entry.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

not_in_nav: /source/
nav:
  - Getting started:
      - index.md
      - tutorial.md
  - Guide:
      - guide.md
      - followers.md
      - exact.md
      - multipliers.md
      - games.md
      - pessimistic.md
      - simulators.md
      - mps.md
      - checks.md
      - settings.md
      - files.md
      - gradients.md
      - solvers.md
  - Reference:
      - reference.md
      - api.md
  - How it works:
      - algorithm.md
      - comparators.md
      - architecture.md
      - contributing.md
  - Benchmarks:
      - results.md
      - accuracy.md
      - performance.md
