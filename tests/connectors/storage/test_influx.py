"""What only InfluxDB and its relatives do."""

import base64
import hmac
import json
import math
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import httpx
import numpy as np
import pytest
import trustme

from connectors.storage import Batch, StorageSettings, StoreError, open_store
from tests.support.servers import InfluxDB, Server, free_port, program, wait_until
from twin.telemetry import Event

T0 = 1_772_427_600
EVER = (-math.inf, math.inf)
ONE = Batch([("lathe", T0, 12)])
PASSWORD, SHARED_SECRET = "p@ss:wörd", "shared-secret"


def store_at(url, **settings):
    settings = {"influx_bucket": uuid.uuid4().hex} | settings
    return open_store(StorageSettings(influx_url=url, **settings), "hall")


def ask(url, query, database="", **options):
    return httpx.post(f"{url}/query", params={"q": query, "db": database}, **options).json()


def web_token(secret):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    parts = ({"alg": "HS256", "typ": "JWT"}, {"username": "writer", "exp": 2**33})
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(hmac.digest(secret.encode(), signed, "sha256"))).decode()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """With TLS, users and a limit on the rows of an answer."""
    folder, authority = tmp_path_factory.mktemp("guarded"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "s.pem")
    http = (
        f'https-enabled = true\nhttps-certificate = "{folder}/s.pem"\nauth-enabled = true\n'
        f'shared-secret = "{SHARED_SECRET}"\nmax-row-limit = 70\nmax-body-size = 3000'
    )
    with InfluxDB(folder, http) as server:
        server.url, server.ca = server.url.replace("http", "https"), folder / "ca.pem"
        trust = httpx.create_ssl_context()
        authority.configure_trust(trust)
        ask(server.url, "CREATE USER root WITH PASSWORD 'root' WITH ALL PRIVILEGES", verify=trust)
        setup = f"CREATE DATABASE d; CREATE USER writer WITH PASSWORD '{PASSWORD}'"
        ask(server.url, f"{setup}; GRANT ALL ON d TO writer", verify=trust, auth=("root", "root"))
        yield server


@pytest.fixture
def scripted():
    """Stands for versions that cannot be installed: `answer(path)` gives status and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.authorization = self.headers["Authorization"]
            status, body = (204, "") if self.path == "/ping" else server.answer(self.path)
            self.send_response(status)
            self.send_header("X-Influxdb-Version", server.version)
            self.send_header("Retry-After", "7")
            self.end_headers()
            self.wfile.write(body.encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.version = f"http://127.0.0.1:{server.server_port}", "v2.7.1"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_reading_is_the_point_that_outside_programs_expect(influxdb):
    bucket = f'a "b" {uuid.uuid4().hex}'
    store_at(influxdb.url, influx_bucket=bucket).write(ONE)
    answer = ask(influxdb.url, "SELECT * FROM power GROUP BY *; SHOW FIELD KEYS", bucket)
    points, fields = (result["series"][0] for result in answer["results"])
    assert points["tags"] == {"machine": "lathe", "plant": "hall"}
    assert points["values"] == [["2026-03-02T05:00:00Z", 12]]
    assert fields["values"] == [["kw", "float"]]


def test_lines_that_the_server_rejects_do_not_block_the_rest(influxdb):
    bucket = uuid.uuid4().hex
    ask(influxdb.url, f'CREATE DATABASE "{bucket}"')
    httpx.post(f"{influxdb.url}/write?db={bucket}&precision=s", content=f"power kw=1i {T0}")
    weeks_later = [("lathe", T0 + 3e6 + n, 1.0) for n in range(20)]
    store = store_at(influxdb.url, influx_bucket=bucket)
    (rejected,) = store.write(Batch([*weeks_later[:7], ("lathe", T0, 2.0), *weeks_later[7:]]))
    assert "kw=2.0" in rejected and "field type conflict" in rejected
    assert len(store.power("lathe", *EVER).ts) == 20


def test_a_dropped_database_is_made_again(influxdb):
    bucket = uuid.uuid4().hex
    store = store_at(influxdb.url, influx_bucket=bucket)
    store.write(ONE)
    ask(influxdb.url, f'DROP DATABASE "{bucket}"')
    with pytest.raises(StoreError, match="404"):
        store.write(ONE)
    assert store.write(ONE) == []
    assert store.span() == (T0, T0)


@pytest.mark.parametrize("token", [f"writer:{PASSWORD}", web_token(SHARED_SECRET)])
def test_tls_and_tokens_work_within_the_servers_limits(guarded, token):
    store = store_at(guarded.url, influx_bucket="d", influx_token=token, influx_ca_file=guarded.ca)
    machine, ts = uuid.uuid4().hex, T0 + np.arange(300.0)
    assert store.write_power(machine, ts, ts % 7) == []
    assert store.power(machine, *EVER).ts.tolist() == ts.tolist()
    events = [Event(f"m{n % 9}", T0 + n // 9, "on") for n in range(200)]
    store.write(Batch(events=events))
    assert store.events(*EVER) == events


def test_a_wrong_secret_or_certificate_is_refused_and_not_shown(guarded):
    with_user = guarded.url.replace("//", "//writer:hunter2@")
    by_name = with_user.replace("127.0.0.1", "localhost")
    for url, settings, cause in [
        (with_user, {"influx_ca_file": guarded.ca}, "401.*check influx_token"),
        (guarded.url, {"influx_ca_file": guarded.ca, "influx_token": "hunter2"}, "401"),
        (with_user, {}, "certificate verify failed"),
        (by_name, {"influx_ca_file": guarded.ca}, "(?i)hostname"),
        (f"http://writer:hunter2@127.0.0.1:{free_port()}", {}, "cannot reach.*refused"),
    ]:
        store = store_at(url, **settings)
        for use in (store.check, lambda store=store: store.write(ONE)):
            with pytest.raises(StoreError, match=cause) as raised:
                use()
            assert "hunter2" not in f"{raised.value} {store.place}"


def test_the_version_2_endpoint_of_a_real_server_takes_our_writes(tmp_path):
    server = Server(tmp_path)
    url = f"http://127.0.0.1:{server.port}"
    server.command = [
        program("victoria-metrics"),
        f"-httpListenAddr=127.0.0.1:{server.port}",
        f"-storageDataPath={tmp_path}/data",
        "-retentionPeriod=100y",
    ]

    def exported():
        httpx.get(f"{url}/internal/force_flush")
        return httpx.get(f"{url}/api/v1/export", params={"match[]": "power_kw", "start": 0}).text

    with server:
        readings = [("saw, 1=a", 1_700_000_000 + n, n + 0.5) for n in range(3)]
        assert store_at(url, influx_org="works", influx_token="t").write(Batch(readings)) == []
        series = json.loads(wait_until(exported))
    assert (series["metric"]["machine"], series["metric"]["plant"]) == ("saw, 1=a", "hall")
    assert series["values"] == [0.5, 1.5, 2.5]
    assert series["timestamps"] == [ts * 1000 for _, ts, _ in readings]


@pytest.mark.parametrize("status", [400, 401, 404, 429, 503])
def test_an_error_that_is_not_about_the_lines_keeps_them(scripted, status):
    paths = []
    scripted.answer = lambda path: paths.append(path) or (status, "no good: s3cret")
    store = store_at(scripted.url, influx_bucket="b", influx_org="o", influx_token="s3cret")
    with pytest.raises(StoreError, match=rf"answered {status}: no good: \*\*\*") as raised:
        store.write(ONE)
    assert raised.value.retry_seconds == 7
    assert paths[0] == "/api/v2/write?bucket=b&org=o&precision=ns"
    assert scripted.authorization == "Token s3cret"


def test_a_range_with_too_many_files_is_read_in_slices(scripted, influxdb):
    bucket, ts = uuid.uuid4().hex, T0 + np.arange(10) * 86_400.0
    store_at(influxdb.url, influx_bucket=bucket).write_power("lathe", ts, ts * 0)

    def answer(path):
        since, until = (int(ns) / 1e9 for ns in re.findall(r"time.[>=<]+.(-?\d+)", unquote(path)))
        if ((since <= ts) & (ts < until)).sum() > 3:
            return 500, "Query would scan 433 Parquet files, exceeding the file limit"
        return 200, httpx.get(influxdb.url + path).text

    scripted.answer = answer
    store = store_at(scripted.url, influx_bucket=bucket)
    assert store.span() == (ts[0], ts[-1])
    assert store.power("lathe", ts[5] + 1, math.inf).ts.tolist() == ts[5:].tolist()


def test_version_3_is_read_though_it_ignores_params_and_looks_back_one_day(scripted, influxdb):
    """A real 1.x answers, behind the habits that the source of 3 shows."""
    bucket, ts = uuid.uuid4().hex, T0 + np.arange(10) * 86_400.0

    def answer(path):
        asked = dict(parse_qsl(urlsplit(path).query))
        asked.pop("params", None)
        if asked["q"].startswith("SHOW"):
            bounds = re.findall(r"time [>=<]+ (-?\d+)", asked["q"]) or (0, 0)
            days = ((int(bounds[0]) <= ts * 1e9) & (ts * 1e9 < int(bounds[1]))).sum()
            if days > 3:
                return 500, "Query would scan 433 Parquet files, exceeding the file limit"
            if not days:
                return 200, '{"results": [{"statement_id": 0}]}'
        text = httpx.get(f"{influxdb.url}/query", params=asked).text
        return (404, f"database not found: {bucket}") if "not found" in text else (200, text)

    scripted.answer, scripted.version = answer, "3.2.1"
    store = store_at(scripted.url, influx_bucket=bucket)
    assert (store.check(), store.machines(), store.span()) == ("InfluxDB 3.2.1", [], None)
    store_at(influxdb.url, influx_bucket=bucket).write_power("Joe's lathe", ts, ts * 0)
    assert store.machines() == ["Joe's lathe"]
    assert store.power("Joe's lathe", *EVER).ts.tolist() == ts.tolist()


def test_check_fails_where_a_write_would_for_want_of_a_retention_policy(influxdb):
    name = uuid.uuid4().hex

    def check(policy):
        return store_at(influxdb.url, influx_bucket=name + policy).check()

    assert check("") and check("/autogen")
    with pytest.raises(StoreError, match="no retention policy 'year'"):
        check("/year")
    ask(influxdb.url, f'CREATE DATABASE "{name}" WITH NAME "year"')
    assert check("") and check("/year")
    with pytest.raises(StoreError, match="no retention policy 'autogen'"):
        check("/autogen")
    ask(influxdb.url, f'DROP RETENTION POLICY "year" ON "{name}"')
    with pytest.raises(StoreError, match="no default policy"):
        check("")


def test_check_fails_on_version_2_without_the_right_organisation(scripted):
    empty = (200, '{"results": [{}]}')
    scripted.answer = lambda path: (404, "organization not found") if "org=typo" in path else empty
    for settings in ({}, {"influx_org": "typo"}):
        with pytest.raises(StoreError, match="influx_org"):
            store_at(scripted.url, **settings).check()
    assert store_at(scripted.url, influx_org="works").check() == "InfluxDB 2.7.1"
