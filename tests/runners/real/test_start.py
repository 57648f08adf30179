"""How a job starts: what it loads, and that one which cannot start changes nothing."""

import socket
import subprocess
import sys

import pytest


@pytest.fixture
def closed_port():
    """Ours, and so no one else's; but nothing listens there."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_a_job_that_cannot_start_changes_nothing(corestream, closed_port, flink_flags, tmp_path):
    watched, broken = tmp_path / "in", tmp_path / "broken"
    watched.mkdir()
    (watched / "rows.csv").write_text("x,y\n1,2\n3,4\n")
    broken.write_text("#!/bin/sh\nexit 1\n")
    folder = tmp_path / "out"
    corestream("cluster", watched, "-k2", "-o", folder).finish()
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    cluster = [f"--flink_master={closed_port}", "--environment_type=LOOPBACK"]
    for cause, flags in {
        "could not start on flink": ["--runner=flink", f"--flink_job_server_jar={broken}"],
        "could not start on prism": ["--runner=prism", f"--prism_location={broken}"],
        "no Flink cluster answers": ["--runner=flink", *flink_flags, *cluster],
        "does not answer": [
            "--runner=flink",
            f"--job_endpoint={closed_port}",
            "--job_server_timeout=1",
        ],
    }.items():
        words = ["cluster", watched, "--watch", "--window=1m", "-k2", "-o", folder, "--overwrite"]
        lines = corestream(*words, *flags).finish(status=2).splitlines()
        assert cause in lines[-1]
        assert all(line.startswith("corestream: ") for line in lines)
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("flags", [[], ["--runner=direct"], ["--runner", "flink"], ["s3://b/x"]])
def test_only_a_local_job_starts_without_the_clouds_and_can_still_reach_them(flags):
    script = f"""
import sys
from corestream.pipeline.terminal.startup import speed_up_start
speed_up_start(["cluster", *{flags}])
import apache_beam
print("boto3" in sys.modules)
from corestream.readers.filesystem import check_file_system, join
check_file_system("s3://bucket")
print(join("s3://bucket", "name"))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    is_local = flags in ([], ["--runner=direct"])
    assert result.stdout.split() == [str(not is_local), "s3://bucket/name"], result.stderr
