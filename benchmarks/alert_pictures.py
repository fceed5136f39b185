"""Draws the pictures of docs/alerts.md from the simulator and the monitor's own events."""

from datetime import timedelta

from matplotlib.figure import Figure

from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.monitoring import of_kind, play, raised, simulated
from tests.support.paths import ROOT

STRING = {"modules_in_series": 8}
EXPECTED = {"color": "#7a8594", "linestyle": "--", "label": "expected"}
MEASURED = {"color": "#c2410c", "linewidth": 2.2, "label": "measured"}
CURVES = {
    "soiling": ("The whole curve is lower; its shape is unchanged", {"kind": "soiling"}),
    "mismatch": ("A step", {"kind": "shade", "modules": 3, "depth": 0.4}),
    "series_resistance": (
        "The steep side leans; both ends stay",
        {"kind": "series_resistance", "loss_fraction": 0.18},
    ),
    "shunt": ("The whole top slopes", {"kind": "shunt", "loss_fraction": 0.15}),
    "low_voltage": ("The curve ends early; its current is normal", {"kind": "missing_module"}),
    "open_circuit": ("No current in full sun", {"kind": "open_circuit"}),
    "underperformance": (
        "Much less power, with no telling shape",
        {"kind": "soiling", "loss_fraction": 0.45},
    ),
}


def panels(count):
    figure = Figure(figsize=(1 + 4.2 * count, 2.9), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finish(axes, title, across, up):
    axes.set_title(title, loc="left", fontsize=10.5)
    axes.set(xlabel=across, ylabel=up)
    axes.legend(frameon=False, fontsize=9)


def draw_curve(axes, title, fault):
    for faults, style in (([], EXPECTED), ([fault], MEASURED)):
        sweeps, _ = simulated(days=0.5, module=STRING, faults=faults, sweep={"points": 120})
        axes.plot(sweeps[0].voltage_v, sweeps[0].current_a, **style)
    if fault["kind"] == "open_circuit":
        axes.plot(sweeps[0].voltage_v, sweeps[0].current_a, "o", color=MEASURED["color"], ms=9)
    axes.set(xlim=(-8, 310), ylim=(-0.3, 10))
    finish(axes, title, "Voltage (V)", "Current (A)")


def draw_soiling_trend(axes):
    weather = {"dust_per_day": 0.003, "dust_days": (3, 45), "rain_days": [32]}
    events = play(*simulated(days=45, weather=weather, sensors={"quality": "typical"}))
    days = of_kind(events, "soiling")
    at = [(day.time - events[0].time) / timedelta(days=1) for day in days]
    lows, highs = [day.low for day in days], [day.high for day in days]
    axes.fill_between(at, lows, highs, color="#fed7aa", label="95 % interval")
    axes.plot(at, [day.ratio for day in days], **MEASURED | {"label": "ratio"})
    alert_at = (raised(events)[0].time - events[0].time) / timedelta(days=1)
    axes.axvline(alert_at, **EXPECTED | {"label": "alert"})
    finish(axes, "Dust builds up until rain", "Day", "Soiling ratio")


def day_of(*faults):
    scenario = Scenario(days=2, module=STRING, faults=faults)
    pairs = measurements(scenario, sweeps=False, read_interval_s=600)
    return [(truth.day % 1 * 24, point, truth) for point, truth in pairs if 1.2 < truth.day < 1.8]


def draw_sensor(axes):
    day = day_of({"kind": "sensor_stuck", "start_day": 1.38})
    hours = [hour for hour, _, _ in day]
    seen = [truth.irradiance_w_m2 for _, _, truth in day]
    axes.plot(hours, seen, **EXPECTED | {"label": "what the array sees"})
    axes.plot(hours, [p.irradiance_w_m2 for _, p, _ in day], **MEASURED | {"label": "sensor"})
    finish(axes, "The sensor and the array disagree", "Hour", "Irradiance (W/m²)")


def draw_communication(axes):
    day = [(hour, truth.pmp_w) for hour, _, truth in day_of()]
    axes.plot(*zip(*day, strict=True), **EXPECTED)
    axes.plot(*zip(*(pair for pair in day if pair[0] < 11), strict=True), **MEASURED)
    finish(axes, "Readings stop in daylight", "Hour", "Power (W)")


def main():
    folder = ROOT / "docs" / "images"
    for kind in (*CURVES, "sensor", "communication"):
        figure, axes = panels(2 if kind == "soiling" else 1)
        if kind in CURVES:
            draw_curve(axes[0], *CURVES[kind])
        others = {
            "soiling": draw_soiling_trend,
            "sensor": draw_sensor,
            "communication": draw_communication,
        }
        if kind in others:
            others[kind](axes[-1])
        figure.savefig(folder / f"alert_{kind}.png", dpi=100)


if __name__ == "__main__":
    main()
