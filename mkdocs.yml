# Build the manual's site with: pip install ".[docs]" && mkdocs build
site_name: cavityscope
site_dir: build/site
strict: true
use_directory_urls: false  # the pages then open from a folder too
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
extra_css: [docs/site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            extensions: [griffe_sphinx]  # reads the "#:" comments of attributes
            inherited_members: true
            members_order: source
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
nav:
  - Home: README.md
  - docs/how-to/install.md
  - docs/tutorial.md
  - docs/glossary.md
  - How to:
      - docs/how-to/own-stacks.md
      - docs/how-to/napari.md
      - docs/how-to/hard-images.md
      - docs/how-to/tables-and-logs.md
      - docs/how-to/real-gels.md
      - docs/how-to/relaxation.md
      - docs/how-to/bubbles.md
      - docs/how-to/studies.md
      - docs/how-to/planning.md
      - docs/how-to/review-and-export.md
      - docs/how-to/resume-and-cluster.md
  - At the bench:
      - protocols/README.md
      - protocols/calibration/README.md
      - protocols/homogeneous-control/README.md
      - protocols/one-size-scan/README.md
      - protocols/unknown-profile/README.md
      - protocols/bubbles/README.md
      - protocols/roadmap/README.md
  - How it works:
      - docs/measuring.md
      - docs/measuring-accuracy.md
      - docs/method.md
      - docs/finite-elements.md
      - docs/accuracy.md
      - docs/citing.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/files.md
      - docs/stacks.md
      - docs/reference/python.md
      - docs/reference/api.md
      - datasets/README.md
      - datasets/real-images.md
      - docs/contributing.md
