"""Real servers on loopback, at free ports."""

import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=30, what="the condition"):
    """Poll another process or thread until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def program(name):
    """The path of a system program. Without it the test skips, or fails under CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    """A process that can be stopped and started again on the same port and files."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.log, self.command = folder / "server.log", []

    def start(self, seconds=30):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.folder)
        wait_until(lambda: listening(self.port) or self.process.poll() is not None, seconds)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, kill=False):
        if self.process and self.process.poll() is None:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait(30)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(kill=True)


class Mosquitto(Server):
    """`settings` are further lines of its configuration, after the listener's."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        config = folder / "mosquitto.conf"
        config.write_text(
            ("user root\n" if os.geteuid() == 0 else "")
            + f"persistence true\npersistence_location {folder}/\nmax_queued_messages 2000000\n"
            + f"set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.command = [program("mosquitto"), "-c", str(config)]
        self.url = f"mqtt://127.0.0.1:{self.port}"


class InfluxDB(Server):
    """`http` are further lines of its [http] table."""

    def __init__(self, folder, http=""):
        super().__init__(folder)
        config = folder / "influxdb.conf"
        config.write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n{http}\n'
        )
        self.command = [program("influxd"), "-config", str(config)]
        self.url = f"http://127.0.0.1:{self.port}"


class Ejabberd(Server):
    """An MQTT 5 broker that sends one message at a time. It runs without Erlang's own network."""

    def __init__(self, folder):
        super().__init__(folder)
        config = folder / "ejabberd.yml"
        config.write_text(
            "hosts: [localhost]\nloglevel: warning\nauth_method: [anonymous]\n"
            "anonymous_protocol: login_anon\nallow_multiple_connections: true\n"
            "acme: {auto: false}\nmodules: {mod_mqtt: {max_queue: unlimited}}\n"
            f"listen: [{{port: {self.port}, ip: 127.0.0.1, module: mod_mqtt}}]\n"
        )
        libraries = re.search(r"^ERL_LIBS='(.*)'", Path(program("ejabberdctl")).read_text(), re.M)
        self.command = [
            *("env", f"ERL_LIBS={libraries[1]}", f"HOME={folder}"),
            *(f"EJABBERD_CONFIG_PATH={config}", f"EJABBERD_LOG_PATH={folder}/ejabberd.log"),
            *(program("erl"), "+S", "1", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none"),
            *("-noinput", "-mnesia", "dir", f'"{folder}/data"', "-s", "ejabberd"),
        ]
        self.url = f"mqtt://someone:anything@127.0.0.1:{self.port}"


class Nats(Server):
    """A broker that speaks only MQTT 3.1.1."""

    def __init__(self, folder):
        super().__init__(folder)
        config = folder / "nats.conf"
        config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{folder}/data" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}" }}\n'
        )
        self.command = [program("nats-server"), "-c", str(config)]
        self.url = f"mqtt://127.0.0.1:{self.port}"


class RabbitMq(Server):
    """An MQTT 5 broker that turns dots into slashes, and announces limits."""

    def __init__(self, folder):
        super().__init__(folder)
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.default = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\nlog.console.level = warning\n"
        )
        self._names_port = free_port()
        script = Path(program("rabbitmq-server"))
        self._epmd = shutil.which("epmd", path=script.parent) or program("epmd")
        settings = {
            "HOME": folder,
            "PATH": f"{script.parent}{os.pathsep}{os.environ['PATH']}",  # For its own Erlang.
            "ERL_EPMD_PORT": self._names_port,
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder,
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_ALLOW_INPUT": "true",  # So that the script becomes the server.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none -noinput -start_epmd false",
        }
        assignments = [f"{name}={value}" for name, value in settings.items()]
        self.command = ["env", *assignments, str(script)]
        self.url = f"mqtt://guest:guest@127.0.0.1:{self.port}"

    def start(self):
        """Erlang's name server would outlive the broker, if the broker were to start it."""
        names = [self._epmd, "-address", "127.0.0.1", "-port", str(self._names_port)]
        self._names = subprocess.Popen(names)
        try:
            return super().start(seconds=180)
        except BaseException:
            self.stop(kill=True)
            raise

    def stop(self, kill=False):
        super().stop(kill)
        self._names.kill()
        self._names.wait()
