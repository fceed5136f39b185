"""A recorded sweep file, served over Modbus RTU to a real daemon."""

import statistics
import tomllib

from pvedge_sim.server import serve
from tests.support.daemon import DaemonProcess, rig_table


def run_recording(folder, sweep_file, module_file, **outputs):
    array = tomllib.loads(module_file.read_text()) | {
        "device": "rig",
        "device_clock": True,
        "sweep_interval_s": 0.001,
        "read_interval_s": 86_400,
    }
    with serve("rig", recorded=sweep_file, pty=True) as simulator:
        rig = rig_table(port=simulator.port_path)
        table = {"devices": {"rig": rig}, "arrays": {"roof": array}, **outputs}
        with DaemonProcess(folder, table) as daemon:
            daemon.wait_for(lambda: simulator.finished, "the recording to end")
    return daemon


def unseen_power_errors(daemon):
    """Relative errors of accepted sweeps that came after the model they were judged by."""
    return [
        sample["expected_w"] / sample["measured_w"] - 1
        for sample in daemon.events("sample")
        if sample["source"] == "sweep" and sample["accepted"] and not sample["learning"]
    ]


def mean_absolute(errors):
    return statistics.fmean(map(abs, errors))
