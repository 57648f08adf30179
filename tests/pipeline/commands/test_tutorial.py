import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[3]


def follow(cli, page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    for line in "".join(blocks).replace("\\\n", "").splitlines():
        program, command, *words = shlex.split(line)
        outcome = cli(command, *words)
        assert (program, outcome.status) == ("corestream", 0), outcome.err


def test_the_commands_of_the_tutorial_on_text_run(cli):
    rng = np.random.default_rng(0)
    dates = np.repeat(["1994-01-25", "1998-01-27", "2002-01-29"], 150)
    is_new = (dates > "2002") & (rng.random(450) < 0.3)
    vectors = rng.standard_normal((450, 32)) + 2 * is_new[:, None]
    texts = np.where(is_new, "a new subject", "the usual matters")
    rows = pd.DataFrame({"date": dates, "text": texts, "embedding": list(vectors)})
    rows.to_parquet("sentences.parquet")
    follow(cli, "tutorial.md")
    assert np.load("out/centers.npy").shape == (18, 32)
    page = Path("out/report.html").read_text("utf-8")
    assert "a new subject" in re.search('<section id="new">.*?</section>', page, re.DOTALL)[0]


def test_the_commands_of_the_tutorial_on_a_table_run(cli):
    shutil.copytree(ROOT / "configs/data", "configs/data")
    follow(cli, "tutorial-tables.md")
    labels = pd.read_csv("out/labels.csv")
    assert (len(labels), labels.label.count(), labels.label.nunique()) == (42_097, 40_881, 6)
    assert "Flights out of New York" in Path("out/report.html").read_text("utf-8")


def test_the_manuals_examples_run(cli, days):
    manual = (ROOT / "docs/commands.md").read_text("utf-8")
    for line in re.findall(r"^corestream (.*)", manual, re.MULTILINE):
        assert cli(line.replace("2013-04", "1970-01")).status == 0
