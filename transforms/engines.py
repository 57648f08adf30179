"""What a graph may rely on, by the runner that it is built for."""

import apache_beam as beam

# By name, since some of these classes can be imported only with Google's clients.
IN_PROCESS = ("FnApiRunner", "BundleBasedDirectRunner", "SwitchingDirectRunner")
SIDE_INPUTS_IN_BATCHES = ("FnApiRunner", "FlinkRunner", "DataflowRunner")
SIDE_INPUTS_IN_STREAMS = ("DataflowRunner",)


def runs_in_process(pipeline: beam.Pipeline) -> bool:
    return type(pipeline.runner).__name__ in IN_PROCESS


def serves_side_inputs(values: beam.PCollection) -> bool:
    """Flink cannot checkpoint a side input, and Prism may run a step before that is there.

    A runner of any other name may turn out to be Prism.
    """
    runners = SIDE_INPUTS_IN_BATCHES if values.is_bounded else SIDE_INPUTS_IN_STREAMS
    return type(values.pipeline.runner).__name__ in runners
