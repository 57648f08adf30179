"""Starts a job on the Direct, Prism, Flink or Dataflow runner.

Each runner has a module with a `setup` function. It takes Beam's parsed flags and a `Workload`,
refuses a job that the runner cannot run, and returns the flags to add.

Importing this package does not import Beam; `launch` does.
"""

RUNNERS = ("direct", "prism", "flink", "dataflow")
