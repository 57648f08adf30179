"""Runs the jobs that make summaries.

`flags` and `yaml_file` parse a job, `settings` checks it, and `graph` builds its Beam graph. `run`
ties these together, and hands the job to `batch` if it reads files, or else to `stream`.
"""
