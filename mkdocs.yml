site_name: qmem
site_description: Quasinormal modes of open photonic structures
theme: readthedocs
nav:
  - Tutorial: index.md
  - Conventions: conventions.md
  - Materials: materials.md
  - Accuracy: accuracy.md
  - Design tools: design.md
  - Mirrors: mirrors.md
  - Photonic crystals: crystals.md
  - Emission and absorption: emission.md
  - Waveguides: waveguides.md
  - Conical incidence and fibres: conical.md
  - Bodies of revolution: revolution.md
  - Sweeps: sweeps.md
  - Files: files.md
  - Backends and plugins: backends.md
  - Method: method.md
  - Validation: validation.md
  - Performance: performance.md
  - Limits: limits.md
  - API: api.md
  - Architecture: architecture.md
markdown_extensions: [tables]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^model_"]
