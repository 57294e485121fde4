"""The wheel is whole, and the docs keep up with the code."""

import json
import re
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from shopwatt.commands.schema import Document, json_schema
from tests.support.commands import ROOT, environment
from tests.support.scenarios import job
from twin.control.messages import ALERT_KINDS

PACKAGES = ("twin", "optimisers", "connectors", "simulator", "shopwatt")
FOLDERS_THAT_ALERT = {"control", "daemon", "meters", "mqtt"}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def files_of_the_packages():
    found = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    return [path for path in found if "__pycache__" not in path.parts]


def test_the_wheel_holds_every_file_and_plans_elsewhere(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        expected = {path.relative_to(ROOT).as_posix() for path in files_of_the_packages()}
        assert expected <= set(archive.namelist())
        archive.extractall(tmp_path / "site")
    scenario = {"machines": [{"id": "M"}], "jobs": [job("J", ("M", 7, 1))]}
    (tmp_path / "plant.json").write_text(json.dumps(scenario))
    script = "import shopwatt.cli as cli; print(cli.__file__); cli.main()"
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "plan", "plant.json", "--evaluations", "9", "--json"],
        cwd=tmp_path,
        env=environment(PYTHONPATH=str(tmp_path / "site")),
        text=True,
    ).splitlines()
    assert printed[0].startswith(str(tmp_path))
    assert json.loads(printed[1])["figures"]["makespan_minutes"] == 7


@pytest.mark.parametrize("document", Document)
def test_the_published_schemas_are_those_of_the_models(document):
    published = json.loads((ROOT / f"docs/schemas/{document}.json").read_text(encoding="utf-8"))
    assert published == json.loads(json.dumps(json_schema(document))), "run `make schemas`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_every_kind_of_alert_can_be_chosen_and_is_documented():
    paths = (p for p in files_of_the_packages() if FOLDERS_THAT_ALERT & set(p.parts))
    source = "".join(path.read_text("utf-8") for path in paths)
    raised = re.findall(
        r'(?:Condition\(|raise_alert\(|want_alert\(|flags\.fault\(|found\[)\s*"(\w+)"', source
    )
    assert raised and set(raised) <= set(ALERT_KINDS)
    assert [kind for kind in ALERT_KINDS if source.count(f'"{kind}"') < 2] == [], "never raised"
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [kind for kind in ALERT_KINDS if f"`{kind}`" not in manual] == []
