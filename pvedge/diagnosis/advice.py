"""The one sentence of an alert that says what to check."""

from pvedge.events import AlertKind, Json

_BY_KIND: dict[AlertKind, str] = {
    "underperformance": "Look for anything that covers the modules, then check the inverter's "
    "tracking and that the irradiance sensor still faces the same way as the array.",
    "soiling": "Look at the glass and wash the modules if it is dirty, then run `pvedge cleaned`.",
    "mismatch": "Look for shade, snow, leaves or droppings on part of the array and, if there is "
    "none, for a cracked or hot cell.",
    "series_resistance": "Check connectors, terminals, fuses and junction boxes for corrosion or "
    "heat, since a bad joint can start a fire.",
    "shunt": "Test the insulation resistance, and look for damaged cables, wet junction boxes and "
    "cells degraded by voltage stress (PID).",
    "low_voltage": "Measure each module's open-circuit voltage to find a shorted bypass diode or "
    "a module that is out of the string.",
    "open_circuit": "Check that the inverter is running, then the DC isolator, fuses and "
    "connectors, never opening one under load.",
    "communication": "Check the device's power, its cable or network, and its address and port "
    "settings; `pvedge check` tests them.",
}
_BY_PROBLEM = {
    "inverter_idle": "Check the inverter's display, its grid connection and the isolators: it has "
    "made no power through hours of sunshine.",
    "no_irradiance": "Check the irradiance sensor's power and cable: it gives no reading.",
    "no_temperature": "Check the temperature probe's cable: it gives no reading.",
    "irradiance_implausible": "Check the irradiance sensor's wiring and scale: its readings are "
    "impossible.",
    "temperature_implausible": "Check the temperature probe's wiring and scale: its readings are "
    "impossible.",
    "irradiance_stuck": "Check the irradiance sensor and its logger: the reading stands still "
    "while the array's current changes.",
    "temperature_stuck": "Check the temperature probe and its logger: the reading stands still "
    "while the array warms and cools.",
    "irradiance_low": "Check that the irradiance sensor is clean, unshaded and in the array's "
    "plane: it sees less light than the array does.",
    "temperature_low": "Check that the temperature probe is still fixed to the back of a module: "
    "in sunshine it reads colder than the cells are.",
    "temperature_high": "Check the temperature probe, which reads hotter than the cells are, or "
    "run `pvedge relearn` if modules were added or replaced.",
}
_FREEZING_C = 5.0


def advice_for(kind: AlertKind, evidence: Json) -> str:
    """What to check, as exactly as the evidence allows."""
    if "problem" in evidence:
        return _BY_PROBLEM[evidence["problem"]]
    if "daily_from" in evidence:
        hours = f"{evidence['daily_from']} and {evidence['daily_until']} ({evidence['timezone']})"
        return f"Look for what shades the array between {hours}: the loss returns then each day."
    if "strings_lost" in evidence:
        return (
            f"Check each string's fuse and connectors: the current fell at once by the share of "
            f"{evidence['strings_lost']} of {evidence['strings']} strings."
        )
    if (days := evidence.get("cleaning_pays_in_days")) is not None:
        return (
            f"Wash the modules if no rain is due within {max(round(days), 1)} days, by when the "
            "wash will have paid for itself, then run `pvedge cleaned`."
        )
    temperature_c = evidence.get("temperature_c")
    if kind == "underperformance" and temperature_c is not None and temperature_c < _FREEZING_C:
        return "Look for snow or frost on the modules and, if they are clear, check the inverter."
    if evidence.get("compared_with") == "datasheet":
        advice = _BY_KIND[kind]
        return f"Confirm the configured datasheet and wiring, then {advice[0].lower()}{advice[1:]}"
    return _BY_KIND[kind]
