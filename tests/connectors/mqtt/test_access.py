import logging
import re
import subprocess
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from tests.support.mqtt import Ear
from tests.support.servers import Mosquitto, free_port, listening, program, wait_until
from twin.errors import InputError
from twin.model.base import validate

SECRET = "s3cr3t@/#pw"
IN_URL = "s3cr3t%40%2F%23pw"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A broker with passwords on three ports: plain, TLS, and TLS with client certificates."""
    folder = tmp_path_factory.mktemp("access")
    authority, stranger = trustme.CA(), trustme.CA()
    ours = authority.issue_cert("daemon")
    for name, blob in {
        "ca": authority.cert_pem,
        "other-ca": stranger.cert_pem,
        "server": authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "client": ours.cert_chain_pems[0],
        "other-client": stranger.issue_cert("daemon").private_key_and_cert_chain_pem,
    }.items():
        blob.write_to_path(folder / name)
    key = serialization.load_pem_private_key(ours.private_key_pem.bytes(), None)
    locked = serialization.BestAvailableEncryption(SECRET.encode())
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    (folder / "key").write_bytes(pem)
    passwords = [program("mosquitto_passwd"), "-c", "-b", folder / "passwords", "daemon", SECRET]
    subprocess.run(passwords, check=True)
    tls, mutual = free_port(), free_port()
    files = f"cafile {folder}/ca\ncertfile {folder}/server\nkeyfile {folder}/server"
    lines = (
        f"password_file {folder}/passwords\nlistener {tls} 127.0.0.1\n{files}\n"
        f"listener {mutual} 127.0.0.1\n{files}\nrequire_certificate true"
    )
    with Mosquitto(folder, lines) as broker:
        wait_until(lambda: listening(mutual))
        yield SimpleNamespace(folder=folder, plain=broker.port, tls=tls, mutual=mutual)


def settings_for(site, keys):
    keys = {"username": "daemon", "password": SECRET} | keys
    files = {key: site.folder / name for key, name in keys.items() if key.endswith("_file")}
    return validate(MqttSettings, keys | files | {"url": keys["url"].format(**vars(site))})


TLS = {"url": "mqtts://127.0.0.1:{tls}", "ca_file": "ca"}
MUTUAL = TLS | {"url": "mqtts://127.0.0.1:{mutual}"}
CERTIFICATE = {"cert_file": "client", "key_file": "key", "key_password": SECRET}
NOBODY = {"username": None, "password": None}


@pytest.mark.parametrize(
    "keys",
    [
        {"url": "mqtt://127.0.0.1:{plain}"},
        {"url": f"mqtt://daemon:{IN_URL}@127.0.0.1:{{plain}}", **NOBODY},
        TLS,
        TLS | {"protocol": "3.1.1"},
        MUTUAL | CERTIFICATE,
    ],
)
def test_the_right_settings_get_in(site, keys, caplog):
    caplog.set_level(logging.DEBUG)
    settings, payload = settings_for(site, keys), b"0123456789" * 100_000
    with Ear(settings, "t") as ear:
        ear.publish(Publication("t", payload))
        assert ear.wait(1) == [payload]
    assert "Connected" in caplog.text
    assert "s3cr3t" not in caplog.text + repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"url": "mqtt://127.0.0.1:{plain}", **NOBODY}, "`password`"),
        ({"url": "mqtt://daemon:s3cr3t@127.0.0.1:{plain}", **NOBODY}, "`password`"),
        (TLS | {"password": "s3cr3t", "protocol": "3.1.1"}, "`password`"),
        ({"url": TLS["url"]}, "not trusted"),
        (TLS | {"ca_file": "other-ca"}, "not trusted"),
        (TLS | {"url": "mqtts://localhost:{tls}"}, "Hostname mismatch"),
        (MUTUAL, "`cert_file`"),
        (MUTUAL | {"cert_file": "other-client"}, "`cert_file`"),
        ({"url": "mqtt://127.0.0.1:{tls}"}, "mqtts://"),
        (TLS | {"url": "mqtts://127.0.0.1:{plain}"}, "mqtt://"),
    ],
)
def test_wrong_settings_stay_out_and_are_told_what_to_fix(site, keys, advice, caplog):
    caplog.set_level(logging.DEBUG)
    with Link(settings_for(site, keys), "stranger") as link:
        assert not link.wait_first_try()
        assert advice in link.problem
    assert "No connection" in caplog.text
    assert "s3cr3t" not in caplog.text + link.problem


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (TLS | {"ca_file": "absent"}, "mqtt.ca_file: cannot read"),
        (TLS | {"ca_file": "passwords"}, "mqtt.ca_file: .* no certificate"),
        (MUTUAL | CERTIFICATE | {"key_password": "s3cr3t"}, "key_password"),
        (MUTUAL | CERTIFICATE | {"key_password": None}, "key_password"),
        ({"url": "mqtt://127.0.0.1", "ca_file": "ca"}, "needs a `url` that starts with mqtts"),
        ({"url": f"mqtt://daemon:{SECRET}@127.0.0.1"}, "url: expected mqtt://"),
        ({"url": "mqtt://daemon:s3cr3t"}, "url: expected mqtt://"),
        ({"url": "http://daemon:s3cr3t@127.0.0.1"}, "url: expected mqtt://"),
        ({"url": "mqtt://127.0.0.1", "username": None}, "needs a `username`"),
    ],
)
def test_unusable_settings_are_bad_input_without_the_secret(site, keys, message):
    with pytest.raises(InputError, match=message) as error:
        Link(settings_for(site, keys), "stranger")
    assert "s3cr3t" not in str(error.value)


@given(st.text(":/@?#[]% .1aü", max_size=4), st.text(":/@?#[]% .1aü", max_size=4))
def test_no_url_shows_its_password(before, after):
    try:
        shown = validate(MqttSettings, {"url": f"mqtt://me:{before}s3cr3t{after}@host"}).address
    except InputError as error:
        shown = str(error)
    assert "s3cr3t" not in shown


def test_an_authority_that_python_3_13_refuses_gets_advice_that_works(tmp_path):
    def openssl(words):
        command = [program("openssl"), *words.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    def problem(ca_file, strict):
        url, ca = f"mqtts://localhost:{broker.port}", tmp_path / ca_file
        with Link(MqttSettings(url=url, ca_file=ca, strict_certificates=strict), "a") as link:
            link.wait_first_try()
            return link.problem

    for name in ("ca", "server"):
        openssl(f"ecparam -genkey -name prime256v1 -out {name}.key")
    authority = "req -new -x509 -extensions v3_ca -key ca.key -subj /CN=works"
    openssl(f"{authority} -out ca.crt")
    openssl("req -new -key server.key -subj /CN=localhost -out server.csr")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    lines = f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, lines) as broker:
        option, _, setting = re.findall("`(.*?)`", problem("ca.crt", True))
        assert setting == "strict_certificates = false" and problem("ca.crt", False) is None
        openssl(f"{authority} {option} -out again.crt")
        assert problem("again.crt", True) is None
