import re
import subprocess

from tests.support.paths import ROOT
from tests.support.servers import find_program

UNIT = ROOT / "systemd" / "pvedge.service"


def analyze(*arguments):
    command = [find_program("systemd-analyze"), *arguments, UNIT]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_systemd_has_no_complaint_about_the_unit():
    assert "pvedge" not in analyze("verify").stderr


def test_the_exposure_is_at_most_2_5():
    report = analyze("security", "--offline=true").stdout
    assert float(re.search(r"exposure level for pvedge.service: ([\d.]+)", report)[1]) <= 2.5
