"""The Compose stack and the systemd unit, as far as they can be checked without running them."""

import re
import shutil
import subprocess
import sys
import tomllib

from shopwatt.settings import configuration_from
from tests.support.commands import ROOT
from tests.support.compose import DEPLOY, SERVICES
from tests.support.servers import program


def test_images_are_pinned_and_mounted_files_exist():
    images = [service["image"] for service in SERVICES.values() if "image" in service]
    images += re.findall(r"^FROM (\S+)", (DEPLOY / "Dockerfile").read_text(), re.M)
    assert len(images) == 5
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images)
    mounts = {one.split(":")[0] for service in SERVICES.values() for one in service["volumes"]}
    assert all((DEPLOY / mount).exists() for mount in mounts - {"./plant"} if mount[0] == ".")


def test_the_image_gets_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert re.findall(r"^COPY (\w+) \1$", (DEPLOY / "Dockerfile").read_text(), re.M) == packages


def test_no_secret_has_a_default_and_the_script_makes_each_once(tmp_path):
    for name in ("compose.yaml", "make-secrets.sh"):
        shutil.copy(DEPLOY / name, tmp_path)
    script, made = ["sh", tmp_path / "make-secrets.sh"], tmp_path / ".env"
    subprocess.run(script, check=True, capture_output=True)
    secrets = dict(line.split("=") for line in made.read_text().splitlines())
    assert made.stat().st_mode & 0o077 == 0
    assert len({secret for secret in secrets.values() if len(secret) == 40}) == len(secrets)
    assert subprocess.run(script, check=False, capture_output=True).returncode == 1
    for service in SERVICES.values():
        for name, value in service["environment"].items():
            if re.search("PASSWORD|TOKEN|SECRET", name):
                assert re.search(r"\$\{(\w+):\?", value)[1] in secrets


def test_the_daemon_takes_the_stacks_environment(tmp_path):
    variables = SERVICES["shopwatt"]["environment"]
    environment = {name: re.sub(r"\$\{.*\}", "pw", value) for name, value in variables.items()}
    configuration = configuration_from({}, tmp_path / "scenario.toml", environment)
    assert configuration.mqtt.credentials() == ("shopwatt", "pw")
    assert configuration.storage.influx_token.get_secret_value() == "shopwatt:pw"


def test_systemd_has_no_complaint(tmp_path):
    unit = tmp_path / "shopwatt.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/shopwatt/bin/shopwatt", sys.executable))
    verify = [program("systemd-analyze"), "verify", unit]
    result = subprocess.run(verify, capture_output=True, text=True, check=False)
    assert result.returncode == 0
    assert unit.name not in result.stdout + result.stderr
