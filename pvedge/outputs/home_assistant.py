"""MQTT discovery: each array becomes a Home Assistant device."""

import hashlib
import json
import re

from pvedge.events import ALERT_KINDS, Json
from pvedge.outputs.topics import Topics
from pvedge.version import __version__


def discovery_topic(prefix: str, site: str, array: str) -> str:
    """Where the array's device is announced, and removed by an empty message."""
    return f"{prefix}/device/{_device_id(site, array)}/config"


def discovery(site: str, array: str) -> Json:
    """The device with its entities, all of which read the array's state topic."""
    device_id, topics = _device_id(site, array), Topics(site)
    components = {
        "power": _measure("Power", "measured_w", "W", "power"),
        "expected_power": _measure("Expected power", "expected_w", "W", "power"),
        "irradiance": _measure("Irradiance", "irradiance_w_m2", "W/m²", "irradiance"),
        "temperature": _measure("Module temperature", "temperature_c", "°C", "temperature"),
        "soiling": _percentage("Soiling loss", "soiling_ratio", "(1 - value_json.soiling_ratio)"),
        "loss": _percentage("Loss", "loss_fraction", "value_json.loss_fraction"),
        "status": {
            "platform": "sensor",
            "name": "Status",
            "value_template": "{{ value_json.status }}",
            "json_attributes_topic": topics.of_array(array, "state"),
            "json_attributes_template": "{{ {'message': value_json.message} | tojson }}",
        },
        **{f"{kind}_problem": _problem(kind, topics.alert(array, kind)) for kind in ALERT_KINDS},
    }
    return {
        "device": {
            "identifiers": [device_id],
            "name": f"{site} {array}",
            "model": "PV array",
            "sw_version": __version__,
        },
        "origin": {"name": "pvedge", "sw_version": __version__},
        "availability_topic": topics.availability,
        "state_topic": topics.of_array(array, "state"),
        "qos": 1,
        "components": {
            key: {**component, "unique_id": f"{device_id}_{key}"}
            for key, component in components.items()
        },
    }


def _device_id(site: str, array: str) -> str:
    """Only letters, digits, _ and - are allowed; the digest keeps similar names apart."""
    readable = re.sub(r"[^a-z0-9]+", "_", f"pvedge {site} {array}".lower())[:48].strip("_")
    return f"{readable}_{hashlib.sha256(json.dumps([site, array]).encode()).hexdigest()[:8]}"


def _measure(name: str, key: str, unit: str, device_class: str) -> Json:
    # A null is rendered as "None", which Home Assistant shows as unknown.
    return {
        "platform": "sensor",
        "name": name,
        "device_class": device_class,
        "unit_of_measurement": unit,
        "state_class": "measurement",
        "suggested_display_precision": 0,
        "value_template": f"{{{{ value_json.{key} }}}}",
    }


def _percentage(name: str, key: str, fraction: str) -> Json:
    value = f"(100 * {fraction}) | round(1) if value_json.{key} is number else None"
    return {
        "platform": "sensor",
        "name": name,
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "value_template": f"{{{{ {value} }}}}",
    }


def _problem(kind: str, alert_topic: str) -> Json:
    """On or off by the state, which is always current; the alert's topic adds the advice."""
    standing = f"value_json.alerts | selectattr('kind', 'eq', '{kind}') | list"
    return {
        "platform": "binary_sensor",
        "name": f"{kind.replace('_', ' ').capitalize()} alert",
        "device_class": "problem",
        "value_template": f"{{{{ 'ON' if {standing} else 'OFF' }}}}",
        "json_attributes_topic": alert_topic,
        "json_attributes_template": (
            "{{ {'severity': value_json.severity, 'loss_fraction': value_json.loss_fraction,"
            " 'advice': value_json.advice, 'time': value_json.time}"
            " | tojson if value_json.state == 'raised' else '{}' }}"
        ),
    }
