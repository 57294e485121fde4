import pickle

import pytest

from shopwatt.settings import load_configuration
from twin.errors import InputError


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('name = "hall"\n[control]\nevery_seconds = 30\nsolve_seconds = 3\n')
    return path


def test_paths_are_relative_to_the_file(path):
    configuration = load_configuration(path, {})
    assert configuration.storage.folder("hall") == path.parent / "state" / "hall"
    assert pickle.loads(pickle.dumps(configuration)) == configuration


def test_variables_in_either_spelling_win_over_the_file(path):
    (path.parent / "token").write_text("[12345\r\n", encoding="utf-16")
    configuration = load_configuration(
        path,
        {
            "SHOPWATT_CONTROL__EVERY_SECONDS": "5",
            "SHOPWATT_CONTROL_EVERY_SECONDS": "6",
            "SHOPWATT_CONTROL_MODE": "command",
            "SHOPWATT_CONTROL__PARAMETERS": '{"population": 8}',
            "SHOPWATT_CONTROL__SOLVE_SECONDS": "",
            "SHOPWATT_STORAGE__INFLUX_TOKEN_FILE": str(path.parent / "token"),
            "SHOPWATT_WEB__LISTEN": "[::1]:9000",
            "SHOPWATT_WEB_PORT": "tcp://made-up-by-kubernetes",
        },
    )
    control = configuration.control
    assert (control.every_seconds, control.solve_seconds, control.mode) == (5, 3, "command")
    assert control.parameters == {"population": 8}
    assert configuration.storage.influx_token.get_secret_value() == "[12345"
    assert configuration.web.listen == "[::1]:9000"


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("SHOPWATT_CONTROL__EVERY_SECOND", "5", "did you mean 'every_seconds'"),
        ("SHOPWATT_CONTROL_EVERY_SECONDS", "soon", "valid number"),
        ("SHOPWATT_CONTROL__PARAMETERS", "{hunter2", "expected JSON"),
        ("SHOPWATT_STORAGE__INFLUX_URL", "ftp://me:hunter2@host", "expected http://"),
        ("SHOPWATT_STORAGE__INFLUX_URL", "http://me:hunter2/x@host", "expected http://"),
        ("SHOPWATT_WEB__TOKEN_FILE", "absent", "cannot read"),
    ],
)
def test_a_bad_variable_is_named_and_no_secret_is_shown(path, variable, value, cause):
    with pytest.raises(InputError, match=f"^{variable}: .*{cause}") as raised:
        load_configuration(path, {variable: value})
    assert "hunter2" not in str(raised.value)


def test_a_misspelt_setting_names_the_file_and_the_table(path):
    path.write_text("[storage]\ninflux_buket = 'x'\n")
    with pytest.raises(InputError, match=r"plant.toml: storage: .*did you mean 'influx_bucket'"):
        load_configuration(path, {})
