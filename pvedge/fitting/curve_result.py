"""What a fit of one curve returns."""

from dataclasses import dataclass, field
from functools import cached_property

from pvedge.events import Json
from pvedge.measurement import KeyPoints, Sweep
from pvedge.optimize.search import History
from pvedge.physics.circuit import Circuit
from pvedge.physics.metrics import CurveErrors, fill_factor

# From hot amorphous cells at dawn to cold triple junctions.
_PLAUSIBLE_CELL_V = (0.1, 3.0)
# Of the largest current. Even a poor tracer's noise is less.
_POOR_FIT = 0.03
# A sweep that ends below this share of its largest current has reached open circuit.
_OPEN_CURRENT = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveFit:
    """A fitted circuit, with the cleaned sweep that it was fitted to.

    `rmse_a` is that of the objective minimised; `errors` always solves for the current.
    """

    circuit: Circuit
    rmse_a: float
    evaluations: int
    seconds: float
    budget_exhausted: bool
    sweep: Sweep = field(repr=False)
    # Of each search and polish in turn, so the RMSE rises where one starts afresh.
    history: History = field(repr=False)

    @cached_property
    def key_points(self) -> KeyPoints:
        """Short circuit, open circuit and maximum power of the fitted circuit."""
        return self.circuit.key_points()

    @property
    def pmp_w(self) -> float:
        """The fitted circuit's maximum power."""
        return self.key_points.imp_a * self.key_points.vmp_v

    @cached_property
    def errors(self) -> CurveErrors:
        """The error at each point, and its summaries."""
        return CurveErrors(
            voltage_v=self.sweep.voltage_v,
            measured_a=self.sweep.current_a,
            modelled_a=self.circuit.current_a(self.sweep.voltage_v),
            isc_a=self.key_points.isc_a,
        )

    @cached_property
    def relative_rmse(self) -> float:
        """The RMSE over the largest current."""
        return self.rmse_a / float(abs(self.sweep.current_a).max())

    @property
    def is_poor(self) -> bool:
        """Whether the circuit misses the points by more than any tracer's noise."""
        return self.relative_rmse > _POOR_FIT

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the parameters, each a sentence for the user."""
        found = []
        top_v = float(self.sweep.voltage_v[-1])
        cell_v = top_v / self.circuit.cells_in_series
        # A circuit that cannot follow a shaded curve may overshoot a Voc that was measured.
        flowing = self.sweep.current_a[-1] > _OPEN_CURRENT * self.sweep.current_a.max()
        if flowing and self.key_points.voc_v > 1.1 * top_v:
            found.append("the sweep stops well short of open circuit, so Voc is a guess")
        elif not _PLAUSIBLE_CELL_V[0] < cell_v < _PLAUSIBLE_CELL_V[1]:
            found.append(
                f"the voltage is too {'low' if cell_v < 1 else 'high'} for this many cells in "
                "daylight: check the cells in series, which scale the idealities"
            )
        if self.is_poor:
            found.append(
                "the circuit follows the points poorly: look at a plot for steps, wild points or "
                "swapped columns"
            )
        return found

    def to_json(self) -> Json:
        """The record that `pvedge fit --json` prints, less what only a file can tell."""
        errors = self.errors
        return {
            "rmse_a": self.rmse_a,
            **key_point_fields(self.key_points),
            "nrmse": errors.nrmse,
            "mae_a": errors.mae_a,
            "sae_a": errors.sae_a,
            "maep_w": errors.maep_w,
            "points": self.sweep.voltage_v.size,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "budget_exhausted": self.budget_exhausted,
            "parameters": self.circuit.parameters(),
            "warnings": self.warnings,
        }


def key_point_fields(points: KeyPoints) -> Json:
    """Key points as `pvedge fit --json` names them."""
    return {
        "isc_a": points.isc_a,
        "voc_v": points.voc_v,
        "pmp_w": points.imp_a * points.vmp_v,
        "imp_a": points.imp_a,
        "vmp_v": points.vmp_v,
        "fill_factor": fill_factor(points),
    }
