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
    "hold what a stored array cannot. Or set out['dF']",
    "scipy": "write that step in NumPy: a loop of fixed steps for an ODE or a root, a sum over "
    "fixed nodes for an integral, np.interp or np.polyval for a spline. Or set out['dF'], as from "
    "a spline's derivative() or an ODE's sensitivity equations",
    "sparse": "make the matrix from its entries, as in coo_matrix((values, (rows, columns))), "
    "and solve with spsolve, splu or factorized in the same call. Or set out['dF']",
    "shared": "write a = a + x there, or update it in a callback",
    "text": "remove that line if it only reports progress, or else set out['dF']",
    "leak": "keep logs and caches as attributes of the problem, or fill them in a callback",
    "lost_slope": "compute that term from x each time: use np.interp for a table, and end a "
    "bisection with a Newton step",
    "unconfirmed": "compute every term from x each time, and make the output less noisy",
    "raised": "mend that error, which comes only when derivatives are asked for",
    "torch": "pass the model to pymoo_mgd.problems.TorchProblem",
    "wrong_torch": "keep x in PyTorch's graph. detach(), item(), numpy(), torch.tensor(x) and "
    "torch.nn.utils.vector_to_parameters all cut the gradient. To make x a module's weights, call "
    "it with torch.func.functional_call",
    "wrong_jax": "keep x out of stop_gradient and of NumPy's functions, and check any custom rule",
    "jax": "pass the function to pymoo_mgd.problems.JaxProblem",
    "slow": "work on whole arrays, without long loops. jacobian='autograd' traces it "
    "whatever that takes",
    "version": "install a version that pymoo-mgd knows, such as autograd 1.9.1",
    "not_finite": "give such a point a finite slope, as in np.sqrt(x + 1e-12)",
    "wrong_provided": "correct it in the problem's code",
}
_CUT_SHORT = (
    " A call of the problem was cut short there, so a log or file that it writes may have an "
    "entry that is not whole."
)


@dataclass(frozen=True)
class Failure:
    """A source's fault.

    Attributes:
        cause: "error", "own_error" for one that the code raises by itself, "wrong_slope",
            "wrong_value", "absent", "unset", or a key of `_CURES`.
        detail: A sentence for the user. Empty if the problem merely has no such derivatives.
        excused: Whether it is only a warning, even if the source was asked for by name.
        cut_short: Whether it ended a call of the user's function half way.
        library: The key of a cure that fits better than the cause's.
    """

    kind: ClassVar[str] = "failure"
    cause: str
    detail: str
    excused: bool = False
    cut_short: bool = False
    library: str = ""

    @property
    def filling_may_help(self) -> bool:
        """Whether to try again, with the arrays of `np.zeros` traced from the start."""
        if self.library not in ("", "math", "sparse"):
            return False
        return self.cause in ("conversion", "shared", "own_error") or (
            self.cause == "error" and not self.cut_short
        )

    @property
    def outlasts_a_retry(self) -> bool:
        """Whether the user must hear of it, even if the next try works."""
        return self.cut_short and self.cause != "own_error"

    def __str__(self) -> str:
        harm = _CUT_SHORT * self.cut_short
        cure = _CURES.get(self.library or self.cause, _GENERAL_CURE)
        return f"{self.detail}{harm} For exact gradients, {cure}."
