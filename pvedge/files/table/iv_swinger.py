"""What IV Swinger 2 keeps beside a curve: the time in its name, the sensors in a run-info file."""

import re
from pathlib import Path

from pvedge.files.encoding import LEGACY_BYTES, detect_encoding
from pvedge.files.table.notes import Notes
from pvedge.files.table.preamble import Facts
from pvedge.files.table.stamps import parse_text

_CURVE_NAME = re.compile(r"iv_swinger2_((\d{6})_(\d\d)_(\d\d)_(\d\d))\.", re.IGNORECASE)
_IRRADIANCE = re.compile(r"^Irradiance: *(\d+(?:\.\d+)?) *W/m", re.MULTILINE)
_TEMPERATURE = re.compile(r"^Temperature at sensor #?\d+ is (-?\d+(?:\.\d+)?)", re.MULTILINE)
# A DS18B20 gives these when it has just been powered and when it is disconnected.
_SENSOR_FAULTS_C = (85.0, -127.0)


def curve_file(path: Path, notes: Notes) -> Path:
    """The file to read for `path`, which may be the folder of one run."""
    if path.name.startswith("adc_pairs_"):
        raise notes.error("holds raw converter counts; read the iv_swinger2_….csv beside it")
    if not path.is_dir():
        return path
    curves = [file for file in path.glob("*.csv") if _CURVE_NAME.match(file.name)]
    if len(curves) != 1:
        raise notes.error("this is a folder; name the files in it")
    return curves[0]


def run_facts(path: Path, notes: Notes) -> Facts:
    """The facts of an IV Swinger 2 run; none for any other file."""
    if not (name := _CURVE_NAME.match(path.name)):
        return Facts()
    stamp = parse_text(f"20{name[2]} {name[3]}:{name[4]}:{name[5]}")
    files = (path.with_name(f"{kind}_info_{name[1]}.txt") for kind in ("run", "sensor"))
    if not (info := next((file for file in files if file.is_file()), None)):
        return Facts(stamp)
    with info.open("rb") as stream:
        content = stream.read(100_000)
    text = content.decode(detect_encoding(content), errors=LEGACY_BYTES).replace("\r", "\n")
    irradiance = _IRRADIANCE.search(text)
    temperatures_c = [
        c for c in map(float, _TEMPERATURE.findall(text)) if c not in _SENSOR_FAULTS_C
    ]
    if temperatures_c and max(temperatures_c) - min(temperatures_c) > 5:
        notes.warn(f"the sensors in {info.name} differ by over 5 K; the first was read")
        del temperatures_c[1:]
    return Facts(
        stamp,
        float(irradiance[1]) if irradiance else None,
        sum(temperatures_c) / len(temperatures_c) if temperatures_c else None,
    )
