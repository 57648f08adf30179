import subprocess
import sys
from importlib.metadata import Distribution, requires

import pytest

from corestream.runners.flags import parse_flags
from corestream.runners.shipping import build_wheel, workers_need_package


def test_pip_installs_the_wheel_with_its_code_data_and_requirements(tmp_path):
    target = tmp_path / "site"
    install = ["install", "--no-index", "--no-deps", "--no-compile", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", *install, "--target", target, build_wheel(tmp_path)],
        check=True,
    )
    (installed,) = Distribution.discover(path=[str(target)])
    assert installed.requires == requires("corestream")
    assert (target / "corestream/coresets/format/summary.avsc").is_file()
    code = "import corestream; corestream.Clustering(2); print(corestream.coresets.__file__)"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=target, text=True)
    assert found.startswith(str(target))


@pytest.mark.parametrize(
    ("runner", "flags", "shipped"),
    [
        ("direct", [], False),
        ("flink", ["--environment_type=LOOPBACK"], False),
        ("flink", ["--environment_type=DOCKER"], True),
        ("dataflow", ["--extra_package=other-1.whl"], True),
        ("dataflow", ["--extra_package=dist/corestream-1.whl"], False),
    ],
)
def test_only_workers_without_the_package_get_it(runner, flags, shipped):
    assert workers_need_package(runner, parse_flags(flags)) == shipped
