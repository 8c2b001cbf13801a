site_name: ofdma-sim
strict: true
use_directory_urls: false  # so that the site opens from a folder
dev_addr: 127.0.0.1:8000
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
  font: false  # no requests to another host
  features: [navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

nav:
  - Start: index.md
  - Tutorials: [tutorial-allocator.md, tutorial-relays.md, tutorial-agent.md, glossary.md]
  - The system: 
      [model.md, cell.md, ldpc.md, solver.md, controllers.md, queues.md, fairness.md, late-csi.md, waveform.md]
  - Experiments: [scenarios.md, scripting.md, channel-files.md, results.md, studies.md, extending.md]
  - Learning: [rl.md, agents.md, benchmark.md]
  - Reference: [api.md, performance.md, compatibility.md, architecture.md, contributing.md]
