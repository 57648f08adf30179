"""Follows a guide of the manual as its reader would, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
GUIDES = ROOT / "docs" / "guides"


def scripts_in(page):
    return dict(re.findall(r'```\w+ title="(.*?)"\n(.*?)```', page.read_text("utf-8"), re.DOTALL))


def follow(name, folder, **variables):
    """Saves the guides' scripts, runs this guide's commands, and returns what they printed."""
    (folder / "examples").mkdir()
    for page in GUIDES.glob("*.md"):
        for path, text in scripts_in(page).items():
            (folder / path).write_text(text, "utf-8")
    commands = re.findall(r"```sh\n(.*?)```", (GUIDES / f"{name}.md").read_text("utf-8"), re.DOTALL)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", "".join(commands)],
        cwd=folder,
        env=os.environ | {"PATH": path, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
