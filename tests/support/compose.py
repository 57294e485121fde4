"""Runs a service of compose.yaml without Docker: this machine's programs, under the file's limits.

bubblewrap gives it a root of its own with the service's volumes, its `read_only` and `tmpfs`, its
environment, a user that is not root, no capabilities and no new privileges.
"""

import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import psutil
import pytest
import yaml

from tests.support.commands import ROOT
from tests.support.servers import Server, program

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
_OF_THE_IMAGE = ("/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/ld.so.cache", "/etc/hosts")


def instruction(name):
    """The list that an instruction of the Dockerfile ends in."""
    return json.loads(re.search(rf"^{name} .*?(\[.*\])$", DOCKERFILE, re.M)[1])


def password_of(variable):
    return variable.removeprefix("MQTT_").removesuffix("_PASSWORD").lower() + "-pw"


@cache
def _bubblewrap():
    trial = [program("bwrap"), "--unshare-user", "--ro-bind", "/", "/", "true"]
    if subprocess.run(trial, check=False).returncode:
        pytest.skip("this system allows bubblewrap no user namespace")
    return trial[0]


class Service(Server):
    """Its files are copied to `folder`, where a test moves their ports to free ones on loopback."""

    def __init__(self, name, folder):
        super().__init__(folder)
        self.keys = SERVICES[name]
        self.environment = {"PATH": "/usr/sbin:/usr/bin:/bin"} | {
            key: re.sub(r"\$\{(\w+):\?.*\}", lambda found: password_of(found[1]), value)
            for key, value in self.keys["environment"].items()
        }
        self.mounts = []
        for source, target, *flags in (volume.split(":") for volume in self.keys["volumes"]):
            ours = folder / Path(target).name / Path(source).name
            if source.startswith(".") and (DEPLOY / source).exists():
                shutil.copytree(DEPLOY / source, ours)
            ours.mkdir(parents=True, exist_ok=True)
            self.mounts += ["--ro-bind" if "ro" in flags else "--bind", str(ours), target]

    def path(self, target):
        """Where a volume is outside."""
        return Path(self.mounts[self.mounts.index(target) - 1])

    def confined(self, *command):
        """The command as it would run in the service's container."""
        assert self.keys["cap_drop"] == ["ALL"]
        assert self.keys["security_opt"] == ["no-new-privileges:true"]
        options = ["--unshare-user", "--uid", "10001", "--gid", "10001", "--cap-drop", "ALL"]
        options += ["--die-with-parent", "--dev", "/dev", "--ro-bind", "/proc", "/proc"]
        options += ["--dir", "/tmp", "--chdir", "/", "--clearenv"]
        for folder in self.keys.get("tmpfs", ()):
            options += ["--tmpfs", folder]
        for path in (*_OF_THE_IMAGE, sys.prefix, sys.base_prefix, str(ROOT)):
            options += ["--ro-bind-try", path, path]
        options += self.mounts + ["--remount-ro", "/"] * self.keys.get("read_only", False)
        for key, value in self.environment.items():
            options += ["--setenv", key, value]
        return [_bubblewrap(), *options, *command]

    def stop(self, kill=False):
        """bubblewrap passes no signal on, but ends with the service's own exit status."""
        if not kill and self.process.poll() is None:
            for service in psutil.Process(self.process.pid).children():
                service.terminate()
            self.process.wait(30)
        super().stop(kill)
