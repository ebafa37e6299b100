# The manual's site: `make docs`.
site_name: polarharq
site_dir: .site
use_directory_urls: false  # so that it can be read from the disk; only its search needs a server
exclude_docs: "*.py*"
extra_css: [site/style.css]

theme:
  name: material
  font: false  # load nothing from the internet
  features: [content.code.copy, navigation.footer, navigation.tabs]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - Measure a scheme: measuring.md
      - Your own block: tutorial.md
      - Your own code: codes.md
      - Put it on the air: first-burst.md
      - Four studies: studies.md
      - Python and notebooks: notebooks.md
  - Guides:
      - Sweeps: simulation.md
      - Plots: plots.md
      - Round trips: timing.md
      - List decoding: list-decoding.md
      - LDPC and turbo codes: standard-codes.md
      - 5G's polar codes: nr-polar.md
      - Reliability orders: reliability-orders.md
      - Modulations: modulations.md
      - Channels: channels.md
      - Traces: traces.md
      - Link adaptation: adaptation.md
      - Writing a block: blocks.md
      - Flowgraphs: flowgraphs.md
      - Watching: watching.md
      - File transfers: transfers.md
      - The air link: air.md
      - GNU Radio: gnuradio.md
      - Recordings: recordings.md
      - Security: security.md
      - Contributing: contributing.md
  - Explanations:
      - How HARQ works: harq.md
      - The polar schemes: scheme.md
      - The paper's claims: paper.md
      - Comparison: comparison.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Kernels: kernels.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Results: results.md
      - Block reference: block-reference.md
      - "API: blocks": api-blocks.md
      - "API: coding": api-coding.md
      - "API: runtime": api-runtime.md
      - "API: parts": api-parts.md
      - "API: sweep": api-sweep.md
      - Scheme format: scheme-format.md
      - Wire format: wire-format.md
      - Air format: air-format.md
