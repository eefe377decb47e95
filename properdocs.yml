# 'make docs' builds the manual into site/. The pages are plain Markdown, so that they read as well in the repository.
site_name: dendlearn
site_description: Teach biophysically detailed neurons, in minutes on a laptop.
strict: true
use_directory_urls: false  # so that the site opens from a folder

nav:
  - Home: index.md
  - Tutorials:
      - Your own cell: own-cell.md
      - Your own NEURON model: own-model.md
      - Your own spikes: own-spikes.md
      - Your own task and rule: own-task-and-rule.md
      - Fitting parameters: parameters.md
  - Gallery: gallery.md
  - How it works:
      - The method: how-it-works.md
      - The model in full: model.md
      - The adaptive and the reference method: methods.md
      - When to use something else: alternatives.md
  - Guides:
      - Morphologies: morphologies.md
      - Importing NEURON models: importing.md
      - Injecting currents: stimuli.md
      - Saved states: states.md
      - Reading recordings: recordings.md
      - Decoding: decoding.md
      - Reports and analysis: analysis.md
      - Long runs and sweeps: sweeps.md
      - NEURON, and your own channels: neuron.md
      - PyTorch: pytorch.md
      - Reduced models: reduced-models.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
      - Reproducing the papers: reproduction.md
      - Methods of reproduction: reproduction-methods.md
      - Every reproduced number: reproduction-results.md
  - Reference:
      - Installing: command-line.md
      - Commands and flags: reference/commands.md
      - Python API:
          - Overview: api.md
          - Morphologies and cells: reference/cells.md
          - Membranes and synapses: reference/biophysics.md
          - Importing and exporting: reference/neuron.md
          - Simulation: reference/simulation.md
          - Gradients and kernels: reference/gradients.md
          - Training: reference/training.md
          - Recordings and decoding: reference/decoding.md
          - Studies and analysis: reference/analysis.md
          - Reduced models: reference/reduced-models.md
          - PyTorch: reference/torch.md
          - Errors and version: reference/errors.md
      - Files: formats.md
      - Architecture: architecture.md
      - README: repository/readme.md
      - Contributing: repository/contributing.md
      - Changelog: repository/changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - manual/repository_links.py
  - manual/plain_markdown.py
  - manual/reference_pages.py
  - manual/search.py

theme:
  name: materialx
  custom_dir: manual/theme
  font: false  # web fonts would come from the network
  logo: assets/logo.svg
  favicon: assets/logo.svg
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: custom
      accent: custom
      toggle: { icon: material/weather-night, name: Switch to dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: custom
      accent: custom
      toggle: { icon: material/weather-sunny, name: Switch to light }

extra_css: [assets/manual.css]

markdown_extensions:
  - sane_lists
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      provider: lunr  # the default, Pagefind, cannot be opened from a folder
      lunr:
        separator: '[\s\-_.,:=()\[\]"`/]+'
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [manual/docstrings.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_named_value: false, returns_multiple_items: false }
            filters: ["!^_", "!^extra_repr$", "^__call__$"]
            inherited_members: true
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
