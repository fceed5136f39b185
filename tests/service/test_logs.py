import logging
import os
import subprocess
import sys

from pvedge.service import logs


def test_an_error_each_minute_for_a_night_is_logged_three_times(monkeypatch):
    repeats, passed = logs.RepeatFilter(), []
    for minute in range(14 * 60):
        monkeypatch.setattr(logs.time, "monotonic", lambda minute=minute: 60.0 * minute)
        for port in ("ttyUSB0", "ttyUSB1"):
            message = f"{port}: no reply for {minute} s"
            record = logging.makeLogRecord({"levelno": logging.ERROR, "msg": message})
            if repeats.filter(record):
                passed.append(record.getMessage())
    assert passed[0::2] == [
        "ttyUSB0: no reply for 0 s",
        "ttyUSB0: no reply for 60 s (repeated 59 times)",
        "ttyUSB0: no reply for 300 s (repeated 239 times)",
    ]
    assert len(passed[1::2]) == 3


def test_the_journal_gets_a_priority_on_every_line_and_no_time(tmp_path):
    program = (
        "import logging; from pvedge.service.logs import set_up_logging; set_up_logging();"
        "log = logging.getLogger('pvedge'); log.info('fine'); log.error('two\\nlines')"
    )
    journal = tmp_path / "journal"
    with journal.open("w") as stream:
        identity = f"{journal.stat().st_dev}:{journal.stat().st_ino}"
        environment = os.environ | {"JOURNAL_STREAM": identity}
        subprocess.run([sys.executable, "-c", program], stderr=stream, env=environment, check=True)
    assert journal.read_text() == "<6>fine\n<3>two\n<3>lines\n"
