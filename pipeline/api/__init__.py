"""The Python API: `summarize` and `open`, which give `Summaries`. Local data never imports Beam."""
