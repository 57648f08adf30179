"""What a graph may rely on, by the runner that it is built for."""

import apache_beam as beam

# Runners are told apart by the names of their classes, since some of those classes can be imported
# only if Google's client libraries are installed.
IN_PROCESS = ("FnApiRunner", "BundleBasedDirectRunner", "SwitchingDirectRunner")
SIDE_INPUTS_IN_BATCHES = ("FnApiRunner", "FlinkRunner", "DataflowRunner")
SIDE_INPUTS_IN_STREAMS = ("DataflowRunner",)


def runs_in_process(pipeline: beam.Pipeline) -> bool:
    return type(pipeline.runner).__name__ in IN_PROCESS


def serves_side_inputs(values: beam.PCollection) -> bool:
    """Whether the runner can be trusted to serve these values as a side input.

    Flink cannot checkpoint a side input, and Prism may run a step before its side input is ready.
    A runner that is not listed above is not trusted, since it may turn out to be Prism.
    """
    runners = SIDE_INPUTS_IN_BATCHES if values.is_bounded else SIDE_INPUTS_IN_STREAMS
    return type(values.pipeline.runner).__name__ in runners
