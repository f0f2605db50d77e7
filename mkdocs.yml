# `make docs` builds site/. docs/site_hooks.py adds the README, the tutorials and the docstrings.
site_name: gemini-linking
strict: true
use_directory_urls: false # so that the site also opens from disk
theme:
  name: readthedocs
  navigation_depth: 2
  highlightjs: false # it would be fetched from the web; Pygments colours the code instead
extra_css: [site.css]
nav:
  - Start: [index.md, concepts.md, scores.md]
  - Tutorials:
      - tutorial-train_gnn.md
      - tutorial-train_through_loss.md
      - tutorial-analyze_file.md
      - tutorial-simulation_box.md
  - Reference:
      - transforms.md
      - losses.md
      - chains.md
      - periodic.md
      - training.md
      - formats.md
      - analyses.md
      - optimize.md
      - tolerance.md
      - survey.md
      - api.md
      - studies.md
      - performance.md
  - Internals: [method.md, devices.md, architecture.md]
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/site_hooks.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/site_hooks.py:PlainDocstrings"]
            # An entry such as "first, second: ..." describes several arguments at once.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [forward]
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_labels: false
            show_source: false
