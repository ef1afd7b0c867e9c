"""Chooses where Jacobians come from, and checks that choice against differences."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Mask
from ..box import Box
from ..points import NeedValues, Points
from .differences import DEFAULT_STEP
from .slopes import STEPS, agree, best_step, contradicted, disagreement, flat_rows

_PROBES = 3
HOW_TO_GET_EXACT = (
    "For exact gradients, build the outputs from NumPy or autograd.numpy operations on x "
    "(no math module, float(), compiled code or assignment into np.zeros), keep the rows of a "
    "batch independent, or set out['dF']."
)


@dataclass(frozen=True)
class NeedExact:
    """A request for Jacobians from "provided" or "autograd", answered by an array or an error."""

    source: str
    points: Points

    @property
    def X(self) -> Floats:
        return self.points.X


@dataclass
class Plan:
    """Which rows of the Jacobian come from where. The others come from differences."""

    provided: Mask
    traced: Mask
    flat: Mask
    step: float = DEFAULT_STEP
    warnings: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        """Where the objectives' gradients come from."""
        return "provided" if self.provided[0] else "autograd" if self.traced[0] else "finite"

    @property
    def differenced(self) -> Mask:
        return ~(self.provided | self.traced)


class _Unknown(Exception):
    """Raised with the request for a fact that the choice needs next."""

    def __init__(self, request: NeedValues | NeedExact) -> None:
        self.request = request


class SourceChoice:
    """Collects facts at a few probe points until they decide a `Plan`.

    The probes lie near the starts but not on them, since users start on bounds and kinks.
    """

    def __init__(
        self, wanted: str, starts: Points, box: Box, can_call: bool, random: np.random.Generator
    ) -> None:
        self.wanted, self.box, self.can_call = wanted, box, can_call
        valid = np.flatnonzero(starts.valid)
        self.starts = starts[valid[np.linspace(0, len(valid) - 1, _PROBES).astype(int)]]
        self.lengths = box.lengths(self.starts.X) * ~box.fixed
        self.shift, self.heading = random.uniform(0.3, 1, (2, *self.lengths.shape))
        self.signs = random.choice([-1.0, 1.0], (2, *self.lengths.shape))
        self.keys = np.repeat(list("FGH"), [a.shape[1] for a in (starts.F, starts.G, starts.H)])
        self.probes: Points | None = None
        self.exact: dict[str, Floats | str] = {}
        self.slopes: dict[float, Floats] = {}
        self.asked_step = DEFAULT_STEP

    def decide(self) -> Plan | NeedValues | NeedExact:
        """The plan, or the request whose answer is needed first."""
        try:
            return self._plan()
        except _Unknown as unknown:
            return unknown.request

    def tell(self, request: NeedValues | NeedExact, answer: Points | Floats | str) -> None:
        if not isinstance(answer, Points):
            assert isinstance(request, NeedExact)
            self.exact[request.source] = answer
        elif self.probes is None:
            failed = np.flatnonzero(~answer.valid)
            self.probes = answer.replaced(failed, self.starts[failed])
        else:
            slopes = (answer.values - self.probes.values) / self.asked_step
            self.slopes[self.asked_step] = np.where(answer.valid[:, None], slopes, np.nan)

    def _plan(self) -> Plan:
        if self.probes is None:
            move = self._inward(self.starts.X, 1e-2 * self.shift * self.signs[0], 1.0)
            raise _Unknown(NeedValues(self.box.clip(self.starts.X + move)))
        plan = Plan(*np.zeros((3, len(self.keys)), bool))
        if self.wanted in ("auto", "provided"):
            self._try_provided(plan)
        if self.wanted == "autograd" or (
            self.wanted == "auto" and self.can_call and plan.differenced.any()
        ):
            self._try_autograd(plan)
        if plan.differenced.any():
            rough = disagreement(self._slope(10 * DEFAULT_STEP), self._slope(DEFAULT_STEP))
            if (rough[plan.differenced] > 1e-2).any():
                ladder = self._ladder()[:, :, plan.differenced]
                plan.step, plan.flat[plan.differenced] = best_step(ladder), flat_rows(ladder)
        return plan

    def _try_provided(self, plan: Plan) -> None:
        J = self._exact("provided")
        assert not isinstance(J, str)
        # pymoo fills a derivative that the problem does not set with inf.
        unset = np.logical_and.reduce(np.isposinf(J), axis=(0, 2))
        missing = [f"d{key}" for key in dict.fromkeys(self.keys) if unset[self.keys == key].all()]
        if self.wanted == "provided" and missing:
            raise ValueError(
                f"jacobian='provided', but the problem does not set {' or '.join(missing)}. Set "
                "it in `out`, with shape (points, outputs, n_var), or use jacobian='auto'."
            )
        offered = ~np.isin(np.char.add("d", self.keys), missing)
        wrong = self._wrong_rows(J, offered)
        if wrong.any():
            fault = f"The problem's own derivative of {self._names(wrong)} disagrees with "
            fault += "finite differences. Correct it in the problem's code."
            if self.wanted == "provided":
                raise ValueError(fault)
            plan.warnings.append(f"{fault} Until then it is ignored, and computed otherwise.")
        plan.provided = offered & ~np.isin(self.keys, self.keys[wrong])
        plan.flat |= plan.provided & (J == 0).all(axis=(0, 2))

    def _try_autograd(self, plan: Plan) -> None:
        J = self._exact("autograd") if self.can_call else "it has no _evaluate method"
        if isinstance(J, str):
            fault = f"Autograd cannot trace this problem ({J})."
        elif (wrong := self._wrong_rows(J, plan.differenced)).any():
            fault = f"The traced gradient of {self._names(wrong)} disagrees with finite "
            fault += "differences: a step of the code escapes the trace, or mixes rows."
        else:
            plan.traced = plan.differenced
            plan.flat |= plan.traced & (J == 0).all(axis=(0, 2))
            return
        if self.wanted == "autograd":
            raise ValueError(f"{fault} {HOW_TO_GET_EXACT} Or use jacobian='finite'.")
        plan.warnings = [" ".join([*plan.warnings, fallback_warning(fault)])]

    def _wrong_rows(self, J: Floats, rows: Mask) -> Mask:
        if not rows.any():
            return rows
        terms = np.where(self.box.fixed, 0.0, J) * self._direction()[:, None]
        claimed, size = terms.sum(axis=2), np.linalg.norm(terms, axis=2)
        doubted = rows & np.isfinite(claimed) & ~agree(self._slope(DEFAULT_STEP), claimed, size)
        if doubted.any():
            doubted &= contradicted(self._ladder(), claimed, size)
        return doubted.any(axis=0)

    def _exact(self, source: str) -> Floats | str:
        assert self.probes is not None
        if source not in self.exact:
            raise _Unknown(NeedExact(source, self.probes))
        return self.exact[source]

    def _slope(self, step: float) -> Floats:
        assert self.probes is not None
        step = min(STEPS, key=lambda known: abs(known - step))
        if step not in self.slopes:
            # One request a step keeps the batch alike, which exposes rows that interact.
            self.asked_step = step
            raise _Unknown(NeedValues(self.box.clip(self.probes.X + step * self._direction())))
        return self.slopes[step]

    def _ladder(self) -> Floats:
        return np.stack([self._slope(step) for step in STEPS])

    def _direction(self) -> Floats:
        assert self.probes is not None
        return self._inward(self.probes.X, self.heading * self.signs[1], STEPS[0])

    def _inward(self, X: Floats, relative: Floats, step: float) -> Floats:
        """A move of these relative sizes, turned where `step` times it would leave the box."""
        move = relative * self.lengths
        return np.where(self.box.clip(X + step * move) == X + step * move, move, -move)

    def _names(self, rows: Mask) -> str:
        kinds = {"F": "objective", "G": "inequality", "H": "equality"}
        names = []
        for row in np.flatnonzero(rows):
            key = self.keys[row]
            column = np.count_nonzero(self.keys[:row] == key)
            names.append(f"{kinds[key]} {column} ({key}[:, {column}], d{key}[:, {column}])")
        return ", ".join(names)


def fallback_warning(fault: str) -> str:
    return (
        f"{fault} Using finite differences, at n_var evaluations a Jacobian. {HOW_TO_GET_EXACT} "
        "jacobian='finite' silences this warning."
    )
