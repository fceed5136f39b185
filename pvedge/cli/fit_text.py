"""The records of `pvedge fit`, for people."""

from pvedge.events import Json

_MIN_NAME_WIDTH = 8
_COLUMNS = ("Pmp W", "Isc A", "Voc V", "Rs Ω", "Rp Ω", "Ideality", "RMSE A")


def print_details(record: Json) -> None:
    """Everything about one fit."""
    print(f"Maximum power  {record['pmp_w']:.5g} W", end=" ")
    print(f"at {record['vmp_v']:.5g} V and {record['imp_a']:.5g} A")
    print(f"Short circuit  {record['isc_a']:.5g} A")
    print(f"Open circuit   {record['voc_v']:.5g} V")
    print(f"Fill factor    {record['fill_factor']:.3f}")
    if record["mismatch"]:
        print("Mismatch       yes: the curve has a step (shade, dirt or a damaged cell), which")
        print("               no diode circuit can follow; the figures above are measured")
    else:
        print("Mismatch       no")
    print(f"\nParameters at {record['temperature_c']:g} °C")
    for name, value in record["parameters"].items():
        print(f"  {name:<24}{value:.7g}")
    print(f"\nErrors over {record['points']} points")
    print(f"  RMSE {record['rmse_a']:.7e} A, NRMSE {record['nrmse'] * 100:.3g} %")
    print(
        f"  MAE {record['mae_a']:.4g} A, SAE {record['sae_a']:.4g} A, MAEP {record['maep_w']:.4g} W"
    )
    ending = "; the budget ran out, so this is the best so far" * record["budget_exhausted"]
    print(f"\n{record['evaluations']} evaluations in {record['seconds'] * 1000:.1f} ms{ending}")
    if "per_point" in record:
        print()
        _print_points(record["per_point"])


def print_row(name: str, record: Json, *, with_header: bool) -> None:
    """One line for one sweep of many."""
    width = max(len(name), _MIN_NAME_WIDTH)
    if with_header:
        print(f"{'Sweep':<{width}}" + "".join(f"{title:>10}" for title in _COLUMNS))
    if "error" in record:
        print(f"{name:<{width}}  not fitted: {record['error']}")
        return
    parameters = record["parameters"]
    values = (
        record["pmp_w"],
        record["isc_a"],
        record["voc_v"],
        parameters["series_resistance_ohm"],
        parameters["shunt_resistance_ohm"],
        parameters["ideality_1"],
        record["rmse_a"],
    )
    notes = "  mismatch" * record["mismatch"] + "  budget ran out" * record["budget_exhausted"]
    print(f"{name:<{width}}" + "".join(f" {value:>9.4g}" for value in values) + notes)
    if "per_point" in record:
        _print_points(record["per_point"])


def _print_points(columns: dict[str, list[float]]) -> None:
    print("".join(f"{name:>18}" for name in columns))
    for row in zip(*columns.values(), strict=True):
        print("".join(f"{value:>18.6g}" for value in row))
