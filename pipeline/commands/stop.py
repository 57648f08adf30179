"""`corestream stop`: ends a job on a Flink cluster with a savepoint, and prints its path."""

import argparse
import os

from ...coresets.wording import printable
from ...runners.flink_cluster import Cluster
from ..terminal.printing import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", nargs="?", metavar="JOB", help="its name or id (default: the only corestream job)")
    add(
        "--flink_master",
        "--flink-master",
        required=True,
        metavar="HOST:PORT",
        help="the cluster, as it was given to the job",
    )
    add("--savepoints", metavar="DIR", help="a folder that the cluster reaches (default: its own)")


def run(args: argparse.Namespace) -> int:
    cluster, folder = Cluster(args.flink_master), args.savepoints
    if folder and "://" not in folder:
        folder = f"file://{os.path.abspath(os.path.expanduser(folder))}"
    job = cluster.find(args.job)
    path = cluster.stop(job, folder)
    print(path)
    note(
        f"stopped {printable(job.name)}; to resume, run its command again with"
        f" --append --savepoint_path {path}"
    )
    return 0
