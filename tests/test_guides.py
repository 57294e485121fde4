"""The commands of every guide run as they are printed, in a copy of the examples.

A command that should fail ends in `# exits with N`. A block that is left to another test, as one
that starts a server is, follows a line such as `<!-- run by tests/deploy/test_stack.py -->`.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from shopwatt.cli import build_app
from shopwatt.console import BAD_INPUT
from tests.support.commands import ROOT, environment
from twin.errors import InputError

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
BLOCK = re.compile(r"^(?:<!-- run by (\S+) -->\n+)?```sh\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^.*<<-? ?['\"]?(\w+)['\"]?.*\n(?:.*\n)*?\1$|^(?:.*\\\n)*.+", re.M)


def run(command, monkeypatch):
    """The exit status. A plain call of shopwatt runs in this process, which saves seconds."""
    is_plain = not re.search(r"[|&;<>$`*]", command)
    words = shlex.split(command.replace("\\\n", " "), comments=True) if is_plain else []
    if words[:1] == ["cd"]:
        monkeypatch.chdir(words[1])
        return 0
    if words[:1] == ["shopwatt"]:
        try:
            return build_app(words[1])(words[1:], standalone_mode=False) or 0
        except InputError as error:
            print(error)
            return BAD_INPUT
    script = f'shopwatt() {{ {shlex.quote(sys.executable)} -m shopwatt "$@"; }}\n{command}'
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    shell = ["bash", "-eo", "pipefail", "-c", script]
    return subprocess.run(shell, env=environment(PATH=path), check=False).returncode


@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.stem)
def test_a_guide_can_be_followed(guide, tmp_path, monkeypatch):
    text = guide.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (guide.parent / target).exists()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall(text)
    assert blocks
    for other_test, block in blocks:
        if other_test:
            assert (ROOT / other_test).is_file()
            continue
        for command in (found[0] for found in COMMAND.finditer(block)):
            expected = re.search(r"# exits with (\d+)$", command)
            assert run(command, monkeypatch) == (int(expected[1]) if expected else 0), command
