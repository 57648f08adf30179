"""Jobs and commands on s3:// paths, against SeaweedFS. Only Beam's flags say where it is."""

import json
from contextlib import suppress
from functools import partial

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from .kills import check_twenty_kills
from .servers import Process, free_ports, installed

KEY, SECRET = "tester", "tester-secret"
ROWS = "x,y,t\n" + "".join(f"{i % 2 * 10},{i % 3},2024-01-0{1 + i % 4}\n" for i in range(600))
JOB = ("-k2", "--time-column=t", "--window=2d")


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A client, and the flags for the same server."""
    folder = tmp_path_factory.mktemp("s3")
    names = [
        f"-{part}.port{kind}"
        for part in ("s3", "master", "volume", "filer")
        for kind in ("", ".grpc")
    ]
    ports = free_ports(len(names))
    user = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    users = folder / "users.json"
    users.write_text(json.dumps({"identities": [user | {"actions": ["Admin"]}]}))
    command = [
        *(installed("s3") / "bin/weed", "server", "-s3", f"-s3.config={users}", f"-dir={folder}"),
        *("-ip=127.0.0.1", "-master.telemetry=false", "-s3.port.iceberg=0"),
        *("-master.volumeSizeLimitMB=16", "-volume.max=32", "-master.peers=none"),
        *(f"{name}={port}" for name, port in zip(names, ports, strict=True)),
    ]
    url = f"http://127.0.0.1:{ports[0]}"
    login = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET, "region_name": "us-east-1"}
    client = boto3.client(
        "s3", endpoint_url=url, config=Config(retries={"max_attempts": 0}), **login
    )

    def ready():
        with suppress(BotoCoreError, ClientError):
            client.create_bucket(Bucket="bucket")
        with suppress(BotoCoreError, ClientError):
            return client.put_object(Bucket="bucket", Key="in/rows.csv", Body=ROWS.encode())

    with Process(command, folder / "weed.log", folder=folder) as server:
        server.wait_for(ready, "SeaweedFS took a file")
        keys = [f"--s3_access_key_id={KEY}", f"--s3_secret_access_key={SECRET}"]
        yield client, [f"--s3_endpoint_url={url}", "--s3_region_name=us-east-1", *keys]


def test_a_job_and_the_commands_reach_s3(s3, corestream, tmp_path):
    client, flags = s3
    job = ["cluster", "s3://bucket/in", *JOB, "-o", "s3://bucket/out", *flags]
    assert "600 summarised" in corestream(*job).finish()
    assert "already holds" in corestream(*job).finish(status=2)
    assert "nothing was added" in corestream(*job, "--append").finish()
    client.put_object(Bucket="bucket", Key="in/more.csv", Body=ROWS.encode())
    corestream(*job, "--append").finish()

    merged, labels = tmp_path / "all.avro", tmp_path / "labels.csv"
    assert "1,200" in corestream("merge", "s3://bucket/out", "-o", merged, *flags).finish()
    corestream(
        "assign", "s3://bucket/out/*", "s3://bucket/in/rows.csv", "-o", labels, *flags
    ).finish()
    assert len(labels.read_text().splitlines()) == 601
    for path, wrong, cause in [
        ("s3://bucket/absent", [], "no summaries"),
        ("s3://bucket/out", ["--s3_secret_access_key=wrong"], "cannot read s3://bucket/out"),
    ]:
        (line,) = corestream("inspect", path, *flags, *wrong).finish(status=2).splitlines()
        assert cause in line


def test_a_watched_folder_on_s3_resumes(s3, corestream, tmp_path):
    client, flags = s3
    job = ["cluster", "s3://bucket/watched", "--watch", "--stop-when-idle=1s", *JOB, *flags]
    for name in "ab":
        client.put_object(Bucket="bucket", Key=f"watched/{name}.csv", Body=ROWS.encode())
        corestream(*job, "-o", "s3://bucket/stream", "--append").finish()
    merge = corestream("merge", "s3://bucket/stream", "-o", tmp_path / "all.avro", *flags)
    assert "1,200" in merge.finish()


def test_compact_and_erase_work_on_s3(s3, corestream):
    client, flags = s3
    folder = "s3://bucket/kept"
    corestream(
        "cluster", "s3://bucket/in/rows.csv", *JOB, "--keep=y", "-o", folder, *flags
    ).finish()
    corestream("compact", folder, "--window=1mo", *flags).finish()
    corestream("erase", folder, "--where=y=2", *flags).finish()
    names = [
        one["Key"] for one in client.list_objects_v2(Bucket="bucket", Prefix="kept/")["Contents"]
    ]
    assert len([name for name in names if name.endswith(".avro")]) == 2  # one began in December
    listed = json.loads(corestream("centers", folder, "--json", *flags).finish().splitlines()[-1])
    assert {row["y"] for rows in listed["examples"] for row in rows} == {"0", "1"}


class Objects:
    def __init__(self, client):
        self.client = client

    def put(self, name, text):
        self.client.put_object(Bucket="bucket", Key=f"kills/{name}", Body=text)

    def read(self, name):
        return self.client.get_object(Bucket="bucket", Key=f"kills/{name}")["Body"].read()

    def move(self, name, new_name):
        source = {"Bucket": "bucket", "Key": f"kills/{name}"}
        self.client.copy_object(Bucket="bucket", Key=f"kills/{new_name}", CopySource=source)
        self.client.delete_object(**source)

    def names(self, folder):
        found = self.client.list_objects_v2(Bucket="bucket", Prefix=f"kills/{folder}/")
        return [one["Key"].removeprefix("kills/") for one in found.get("Contents", ())]


def test_counts_and_means_are_exact_through_twenty_kills(s3, corestream, tmp_path):
    client, flags = s3
    job = ["cluster", "s3://bucket/kills/in", "-o", "s3://bucket/kills/out", *flags]
    check_twenty_kills(Objects(client), partial(corestream, *job), tmp_path / "one.avro")
