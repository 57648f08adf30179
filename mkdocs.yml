site_name: corestream
site_dir: build/manual
strict: true
exclude_docs: "*.py"
use_directory_urls: false
validation: {anchors: warn}
theme: {name: material, font: false}
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.venv/manual]  # where the Makefile copies the source
          options:
            extensions: [docs/fenced_examples.py]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            docstring_options: {warnings: false}
nav:
  - index.md
  - Guides:
      - guides/topic-monitor.md
      - guides/notebook.md
      - tutorial.md
      - tutorial-tables.md
      - guides/beam-pipeline.md
      - guides/kafka-on-flink.md
      - guides/pubsub-on-dataflow.md
      - guides/faiss-index.md
      - guides/balanced-sample.md
      - guides/latency-quantiles.md
  - Reference:
      - jobs.md
      - inputs.md
      - commands.md
      - tracking.md
      - folder.md
      - regression.md
      - streams.md
      - operations.md
      - python-api.md
      - python-reference.md
      - transforms.md
      - upgrades.md
      - glossary.md
  - How it works:
      - concepts.md
      - paper.md
      - format.md
      - benchmarks.md
      - results.md
      - contributing.md
