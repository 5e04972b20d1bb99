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
      - variants.md
      - simulators.md
      - checks.md
      - files.md
  - Research:
      - studies.md
      - extending.md
      - gradients.md
      - performance.md
  - Gallery:
      - gallery/index.md
      - gallery/market.md
      - gallery/toll_network.md
      - gallery/nodal_bidding.md
      - gallery/interdiction.md
      - gallery/battery_tariff.md
      - gallery/mining_tax.md
      - gallery/electricity_tariff.md
      - gallery/road_network.md
      - gallery/emissions_tax.md
      - gallery/mining_attitudes.md
      - gallery/regularisation.md
      - gallery/feature_penalties.md
      - gallery/sensitivity.md
      - gallery/learned_front.md
      - gallery/inverse_pricing.md
      - gallery/large_population.md
  - Reference:
      - reference.md
      - api.md
      - changelog.md
  - How it works:
      - algorithm.md
      - architecture.md
      - contributing.md
  - Benchmarks:
      - results.md
      - accuracy.md
