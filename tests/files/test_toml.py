import pytest

from pvedge.errors import InputError
from pvedge.files.toml import read_module, read_toml

MODULE = '# Süddach, 25 °C\ncells_in_series = 60\ntechnology = "CdTe"\nisc_a = 8.5\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_module_in_any_encoding(tmp_path, encoding, line_end):
    (path := tmp_path / "module.toml").write_bytes(MODULE.replace("\n", line_end).encode(encoding))
    module = read_module(path)
    assert (module.cells_in_series, module.technology, module.isc_a) == (60, "CdTe", 8.5)


def test_text_copied_from_a_web_page(tmp_path):
    (path := tmp_path / "a.toml").write_text('```toml\nname\u00a0=\u00a0"a\u00a0b"\n```\n')
    assert read_toml(path) == {"name": "a\u00a0b"}


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('# крыша\nname = "roof"\n'.encode("cp1251"))
    assert read_toml(path) == {"name": "roof"}
    path.write_bytes('\nname = "крыша"\n'.encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: .*UTF-8"):
        read_toml(path)
    path.write_bytes('name = "Süddach"\n'.encode("cp1252"))
    assert read_toml(path) == {"name": "Süddach"}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("voc_v = 37,5", "decimals with a point"),
        ("voc_v = 37.5 V", "without its unit"),
        ("voc_v =", "value is missing"),
        ("password = “hunter2”", "straight quotes"),
        ("password = hunter2", "text in quotes"),
        ("enabled = True", "lower case"),
        ("voc_v: 37.5", "key = value"),
        ("isc_a = 9", "set twice"),
        ("[arrays.south roof]", "name with spaces"),
    ],
)
def test_a_slip_is_explained_without_quoting_the_line(tmp_path, line, hint):
    (path := tmp_path / "module.toml").write_text(MODULE + line + "\n")
    with pytest.raises(InputError, match=rf"module\.toml, line 5: .*{hint}") as refusal:
        read_toml(path)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("#" * 1_000_001, "limit"), ("a = " + "[" * 5000, "nested")],
    ids=["long", "deep"],
)
def test_oversized_files_are_refused(tmp_path, text, message):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_toml(path)
