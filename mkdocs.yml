site_name: qmem
site_description: Quasinormal modes of open photonic structures
use_directory_urls: false  # so that the pages also open as files; only the search needs a server
theme:
  name: material
  font: false  # the reader's own fonts, and none from the web
  icon:
    logo: material/sine-wave
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [style.css]
exclude_docs: _site/
nav:
  - Start:
      - Tutorial: index.md
      - From COMSOL or Meep: switching.md
      - Conventions: conventions.md
      - Limits: limits.md
  - Gallery:  # docs/_site/gallery.py makes each gallery/<name>.md from examples/<name>.py
      - All examples: gallery.md
      - Rods and cavities:
          - gallery/silicon_wire.md
          - gallery/plasmonic_dimer.md
          - gallery/cavity_purcell.md
          - gallery/limacon_beam.md
      - Gratings and crystals:
          - gallery/grating_map.md
          - gallery/bound_state_bands.md
          - gallery/band_diagram.md
      - Rings:
          - gallery/ring_filter.md
          - gallery/tune_resonator.md
      - Bodies of revolution:
          - gallery/nanorod_purcell.md
          - gallery/particle_on_mirror.md
          - gallery/microsphere.md
          - gallery/supercavity_disc.md
      - Particles and metasurfaces:
          - gallery/metasurface.md
          - gallery/dolmen.md
  - Guide:
      - Structures:
          - Materials: materials.md
          - Mirrors: mirrors.md
          - Photonic crystals: crystals.md
          - Waveguides: waveguides.md
          - Conical incidence and fibres: conical.md
          - Bodies of revolution: revolution.md
          - Particles and metasurfaces: solids.md
      - Results:
          - Accuracy: accuracy.md
          - Design tools: design.md
          - Emission and absorption: emission.md
          - Sweeps: sweeps.md
          - Files: files.md
  - Method:
      - Method: method.md
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Backends and plugins: backends.md
      - Architecture: architecture.md
markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
hooks: [docs/_site/equations.py]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - gen-files:
      scripts: [docs/_site/gallery.py]
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true  # the fields of shapes and problems
            heading_level: 3
            show_labels: false
            merge_init_into_class: true
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^model_", "!^type$", "!^replace$"]
