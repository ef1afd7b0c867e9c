"""Why a source of derivatives cannot be used, and what to tell the user."""

from dataclasses import dataclass
from typing import ClassVar

_GENERAL_CURE = (
    "build the outputs from NumPy or autograd.numpy operations on x, keep the rows of a batch "
    "independent, or set out['dF']"
)
_CURES = {
    "math": "call NumPy's function there, as in np.sin(x) for math.sin(x)",
    "conversion": "keep x out of float() and of float arrays there: np.zeros_like(x[:, :2]) can "
    "hold what np.zeros cannot. Or set out['dF']",
    "text": "remove that line if it only reports progress, or else set out['dF']",
    "leak": "keep logs and caches as attributes of the problem, or fill them in a callback",
    "torch": "pass the model to pymoo_mgd.problems.TorchProblem",
    "jax": "pass the function to pymoo_mgd.problems.JaxProblem",
    "slow": "keep x as one array, without np.asarray or long loops. jacobian='autograd' traces "
    "it however long that takes",
    "version": "install a version that pymoo-mgd knows, such as autograd 1.9.1",
    "not_finite": "give such a point a finite slope, as in np.sqrt(x + 1e-12)",
    "wrong_provided": "correct it in the problem's code",
}


@dataclass(frozen=True)
class Failure:
    """A source's fault.

    Attributes:
        cause: "error", "wrong_slope", "wrong_value", "absent", "unset", or a key of `_CURES`.
        detail: A sentence for the user. Empty if the problem merely has no such derivatives.
    """

    kind: ClassVar[str] = "failure"
    cause: str
    detail: str

    @property
    def stand_ins_may_help(self) -> bool:
        return self.cause in ("math", "conversion", "error")

    def __str__(self) -> str:
        return f"{self.detail} For exact gradients, {_CURES.get(self.cause, _GENERAL_CURE)}."
