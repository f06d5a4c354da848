site_name: qdqaem
site_description: Mixture models by deterministic quantum annealing EM
strict: true
use_directory_urls: false # So that site/index.html can be browsed without a server.
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py, docs/site_tutorials.py]
watch: [README.md, qdqaem]

nav:
  - Overview: index.md
  - Tutorials: tutorials/
  - How-to guides: how-to/
  - Explanation: explanation/
  - Reference: reference/
  - Benchmarks: benchmarks/
  - Contributing: CONTRIBUTING.md
not_in_nav: /circuits/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - literate-nav
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site_docstrings.py]
            docstring_options: { warnings: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
