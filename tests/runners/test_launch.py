import logging
import os
import signal
import subprocess
import sys

import apache_beam as beam
import pytest

from corestream.coresets import CorestreamError
from corestream.readers import filesystem
from corestream.runners import dataflow, direct, flink
from corestream.runners.failures import plain_errors
from corestream.runners.flags import parse_flags
from corestream.runners.launch import prepare_launch
from corestream.runners.workload import Workload

FILES, FOLDER = Workload(paths=("/in.csv", "/out")), Workload("folder", ("/in", "/out"))
KAFKA, PUBSUB = Workload("kafka", ("/out",)), Workload("pubsub", ("/out",))
CLOUD = "--project=my-project --region=r --temp_location=gs://bucket/tmp"
SERVER = "--job_endpoint=localhost:1"  # never contacted: nothing here is run on it
CONNECTOR = '--beam_services={"sdks:java:io:expansion-service:shadowJar":"no-longer-needed.jar"}'
IDLE = Workload("pubsub", stops_when_idle=True)


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch, tmp_path):
    """No Java and no Prism, whatever is installed."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("BEAM_SERVICE_OVERRIDES", raising=False)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])


def options(runner, flags, workload):
    return parse_flags(prepare_launch(runner, flags.split(), workload).flags)


@pytest.mark.parametrize(
    ("runner", "flags", "workload", "cause"),
    [
        ("spark", "", FILES, "one of direct, prism, flink, dataflow"),
        ("direct", "--num_wrokers=2", FILES, "did you mean --num_workers"),
        ("direct", "--num_workers=two", FILES, "--num_workers"),
        ("direct", "--checkpointing_interval=5", FILES, "needs --runner flink"),
        ("direct", "--dry_run=True", FILES, "needs --runner dataflow"),
        ("direct", "--no_wait_until_finish", FOLDER, "would end the workers"),
        ("direct", "--streaming", FILES, "--streaming"),
        ("direct", SERVER, FILES, "needs --runner flink or prism"),
        ("dataflow", CLOUD, IDLE, "--stop-when-idle cannot"),
        ("direct", "", Workload(paths=("ftp://host/rows.csv",)), "no file system"),
        ("prism", "", FILES, "go install"),
        ("prism", "--prism_location=/nowhere", FILES, "no file /nowhere"),
        ("prism", SERVER, PUBSUB, "cannot read Pub/Sub"),
        ("flink", "", FILES, "--flink_job_server_jar"),
        ("flink", "--flink_job_server_jar=/nowhere", FILES, "no file /nowhere"),
        ("flink", f"--flink_job_server_jar={__file__}", FILES, "needs Java"),
        ("flink", SERVER, PUBSUB, "cannot read Pub/Sub"),
        ("flink", f"{SERVER} --flink_master=localhost:3", FILES, "--environment_type"),
        ("flink", f"{SERVER} --environment_type=DOCKER", FILES, "cannot reach /in.csv"),
        ("flink", f"{SERVER} --no_wait_until_finish", FOLDER, "would end the workers"),
        ("flink", f"{SERVER} --no_wait_until_finish", FILES, "is for streams"),
        ("dataflow", "--region=r", FILES, "needs --project, --temp_location"),
        ("dataflow", f"{CLOUD} --temp_location=/tmp", FILES, "gs://"),
        ("dataflow", CLOUD, PUBSUB, "cannot reach /out"),
        ("dataflow", f"{CLOUD} --template_location=gs://b/t", FILES, "is refused"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(runner, flags, workload, cause):
    with pytest.raises(CorestreamError, match=cause) as error:
        prepare_launch(runner, flags.split(), workload)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("runner", "flags", "workload"),
    [
        ("direct", "", PUBSUB),
        ("dataflow", CLOUD, Workload()),
        ("direct", "", Workload(paths=("gs://b/o",))),
    ],
)
def test_missing_google_clients_name_the_extra(monkeypatch, runner, flags, workload):
    monkeypatch.setattr(filesystem, "find_spec", lambda name: None)
    with pytest.raises(CorestreamError, match="gcp extra"):
        prepare_launch(runner, flags.split(), workload)


def test_the_local_default_is_an_engine_that_downloads_nothing(monkeypatch):
    monkeypatch.setattr(direct, "check_google_cloud", lambda purpose: None)
    assert options("DirectRunner", "", FILES).runner == "FnApiRunner"
    for stream in (FOLDER, PUBSUB):
        given = options("direct", "", stream)
        assert (given.runner, given.streaming) == ("BundleBasedDirectRunner", True)


def test_prism_is_found_on_the_path(tmp_path):
    (tmp_path / "prism").touch(0o755)
    assert options("prism", "", FILES).prism_location == str(tmp_path / "prism")


def test_a_stream_on_flink_is_checkpointed():
    given = options("flink", f"{SERVER} {CONNECTOR}", KAFKA)
    assert (given.checkpointing_interval, given.finish_bundle_before_checkpointing) == (
        60_000,
        True,
    )
    assert (
        options("flink", f"{SERVER} --checkpointing_interval=5", FOLDER).checkpointing_interval == 5
    )
    assert options("flink", SERVER, FILES).checkpointing_interval is None


def test_only_an_embedded_flink_is_given_a_folder_for_checkpoints(tmp_path):
    def storage(*flags):
        return flink.checkpoint_storage(parse_flags(["--streaming", *flags]), tmp_path)

    assert parse_flags(storage()).state_backend_storage_path == f"file://{tmp_path}/checkpoints"
    assert storage("--flink_master=localhost:3") == storage("--state_backend=rocksdb") == []


def test_dataflow_waits_for_files_but_not_for_a_stream(monkeypatch):
    monkeypatch.setattr(dataflow, "check_google_cloud", lambda purpose: None)
    assert not options("dataflow", CLOUD, Workload()).no_wait_until_finish
    assert options("dataflow", CLOUD, Workload("pubsub")).no_wait_until_finish


def run(step):
    launch = prepare_launch("direct", [], FILES)
    return launch.run(lambda pipeline: pipeline | beam.Create([1]) | beam.Map(step))


def test_a_workers_error_comes_back_as_it_was_raised(capfd):
    def refuse(_):
        raise CorestreamError("rows.csv is damaged")

    with pytest.raises(CorestreamError, match=r"^rows\.csv is damaged$"):
        run(refuse)
    assert "Traceback" not in capfd.readouterr().err


def test_a_full_disk_is_one_line():
    def write(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(CorestreamError, match=r"No space left on device$"):
        run(write)


def test_a_fault_in_the_code_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError):
        run(lambda one: one / 0)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_inside_a_step_is_an_interruption(sent):
    before = signal.getsignal(sent)
    with pytest.raises(KeyboardInterrupt):
        run(lambda _: os.kill(os.getpid(), sent))
    assert signal.getsignal(sent) is before


def test_a_failed_job_gives_the_last_line_of_its_cause():
    text = "Pipeline job-1 failed in state FAILED: Traceback\n  at …\nTimeoutException: no broker\n"
    with pytest.raises(CorestreamError) as error, plain_errors():
        raise RuntimeError(text)
    assert str(error.value) == "the job failed: TimeoutException: no broker"


@pytest.fixture
def on_dataflow(monkeypatch):
    """Prepares a stream's launch, which contacts nothing."""
    monkeypatch.setattr(dataflow, "check_google_cloud", lambda purpose: None)

    def prepared(flags="", output="/out"):
        workload = Workload("folder", ("/in", output))
        return prepare_launch("dataflow", f"{CLOUD} --dry_run=True {flags}".split(), workload)

    return prepared


@pytest.mark.parametrize(
    ("flags", "resumes"), [("", False), ("--update", True), ("--create_from_snapshot=s", True)]
)
def test_an_update_or_a_snapshot_goes_on_with_the_same_run(on_dataflow, flags, resumes):
    assert on_dataflow(flags).resumes == resumes


def test_a_dataflow_job_is_named_by_its_output_so_that_an_update_finds_it(on_dataflow):
    def given(*arguments):
        return parse_flags(on_dataflow(*arguments).flags)

    assert given().job_name == given("--update").job_name != given("", "/other/out").job_name
    assert given("--job_name=mine").job_name == "mine"
    with pytest.warns(UserWarning, match=f"{given().job_name} .*/r/2024-01-02_3.project=my-pro"):
        dataflow.announce(given(), "2024-01-02_3")


@pytest.mark.parametrize(("asked", "threads"), [({}, 1), ({"OPENBLAS_NUM_THREADS": "2"}, 2)])
def test_a_workers_process_uses_one_thread_unless_told_otherwise(asked, threads):
    program = (
        "import corestream.transforms.steps\n"
        "from corestream.coresets.threads import one_blas_thread\n"
        "with one_blas_thread() as threads: print(threads)"
    )
    inherited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    environment = inherited | {"CONTROL_API_SERVICE_DESCRIPTOR": ""} | asked
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert int(printed) == min(threads, os.cpu_count())
