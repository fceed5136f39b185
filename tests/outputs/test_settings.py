from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvedge.errors import InputError
from pvedge.outputs.names import percent_encoded
from pvedge.outputs.settings import InfluxSettings, MqttSettings


@pytest.mark.parametrize(
    ("kind", "table", "message"),
    [
        (MqttSettings, {"url": "broker:1883"}, "url: should look like mqtt://HOST:1883"),
        (MqttSettings, {"url": "mqtt://me:hunter2@host:99999"}, "url: should look like"),
        (MqttSettings, {"url": "mqtt://a..b"}, "url: should look like"),
        (MqttSettings, {"url": "mqtt://me:hunter2@host/topic"}, "nothing after the port"),
        (MqttSettings, {"url": "mqtt://host", "ca_file": "ca.pem"}, "starts with mqtts://"),
        (MqttSettings, {"url": "mqtts://host", "key_file": "key.pem"}, "needs cert_file"),
        (MqttSettings, {"url": "mqtt://host", "password": "hunter2"}, "needs a username"),
        (MqttSettings, {"url": "mqtt://host", "password": 1234}, "password: should be text"),
        (MqttSettings, {"url": "mqtt://host", "password": {"fiel": "a"}}, "did you mean file"),
        (
            MqttSettings,
            {"url": "mqtt://host", "password": {"file": "a", "env": "B"}},
            "exactly one",
        ),
        (MqttSettings, {"url": "mqtt://host", "home_assistant_prefix": "#"}, "prefix"),
        (InfluxSettings, {"url": "http://host:8086"}, "should end with the database"),
        (InfluxSettings, {"url": "http://host:8086/write?db=pv&p=hunter2"}, "should look like"),
        (InfluxSettings, {"url": "http://me@host/pv", "token": "hunter2"}, "not both"),
    ],
)
def test_mistakes_are_named_without_showing_a_secret(kind, table, message):
    with pytest.raises(InputError, match=message) as error:
        kind.checked(table, "pvedge.toml")
    assert "hunter2" not in str(error.value)


def test_a_url_gives_address_login_and_database_and_hides_the_password():
    settings = InfluxSettings(url="https://me:hunter%402@[::1]/influx/my%20pv/")
    assert (settings.base_url, settings.database) == ("https://[::1]:443/influx", "my pv")
    assert settings.login() == ("me", "hunter@2")
    assert "hunter" not in repr(settings) + repr(InfluxSettings(url="http://a/b", token="hunter2"))
    assert MqttSettings(url="mqtts://host").port == 8883


def login(password, folder):
    table = {"url": "mqtt://host", "username": "me", "password": password}
    return MqttSettings.checked(table, folder / "pvedge.toml").login()


@pytest.mark.parametrize(
    "password", [" wörd", {"file": "secret"}, {"env": "WORD"}, {"credential": "secret"}]
)
def test_a_secret_comes_from_text_a_file_the_environment_or_systemd(
    tmp_path, monkeypatch, password
):
    (tmp_path / "secret").write_bytes("\ufeff wörd\r\n".encode())
    monkeypatch.setenv("WORD", " wörd")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert login(password, tmp_path) == ("me", " wörd")


@pytest.mark.parametrize(
    ("password", "message"),
    [
        ({"file": "absent"}, "cannot read .*absent"),
        ({"env": "PVEDGE_UNSET"}, "PVEDGE_UNSET is not set"),
        ({"file": "empty"}, "empty is empty"),
        ({"file": "lines"}, "one line"),
    ],
)
def test_a_secret_that_cannot_be_had_is_named(tmp_path, password, message):
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "lines").write_text("hunter2\nhunter3")
    with pytest.raises(InputError, match=f"mqtt.password: .*{message}") as error:
        login(password, tmp_path)
    assert "hunter" not in str(error.value)


@given(st.text("%25Ff/+# é\n\\") | st.text())
def test_an_encoded_name_is_one_printable_level_and_decodes_to_itself(name):
    encoded = percent_encoded(name, "/+#")
    assert encoded.isprintable()
    assert not set(encoded) & set("/+#")
    assert unquote(encoded) == name
