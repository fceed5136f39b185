from pvedge.commissioning.stored import read_array
from pvedge.service.channels import ChannelCalibration
from pvedge.service.config import load_config
from pvedge.store.inbox import post
from tests.support.daemon import rig_table, write_config


def test_an_unreadable_calibration_does_not_bar_the_way_to_a_new_one(tmp_path):
    devices = {"rig": rig_table(port=str(tmp_path / "tty"))}
    arrays = {"roof": {"device": "rig", "cells_in_series": 60}}
    config = load_config(write_config(tmp_path, {"devices": devices, "arrays": arrays}))
    post(config.store, "roof", "channels", {"current_a": {"gain": 0.97}})
    assert read_array(config, "roof").channels.current_a.gain == 0.97
    post(config.store, "roof", "channels", {"cvrrent_a": {}})
    assert read_array(config, "roof").channels == ChannelCalibration()
