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
    "pandas": "compute with NumPy's arrays there, as from frame.to_numpy(). Or set out['dF']",
    "sparse": "make the matrix from its entries, as in coo_matrix((values, (rows, columns))), "
    "and solve with spsolve, splu or factorized in the same call. Or set out['dF']",
    "shared": "write a = a + x there, or update it in a callback",
    "text": "remove that line if it only reports progress, or else set out['dF']",
    "leak": "keep logs and caches as attributes of the problem, or fill them in a callback",
    "lost_term": "compute that term from x each time: use np.interp for a table, and end a "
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
    "not_finite": "give such a point a finite derivative, as in np.sqrt(x + 1e-12)",
    "wrong_provided": "correct it in the problem's code",
}


@dataclass(frozen=True)
class Failure:
    """A source's fault.

    Attributes:
        cause: "error" for a step without a rule, "rejected" for an error that ended the call,
            "own_error" for one that the code raises by itself, "wrong_gradient", "wrong_value",
            "absent", "unset", "simulator", "black_box", or a key of `_CURES`.
        detail: A sentence for the user. Empty if the problem merely has no such derivatives.
        excused: Whether it is only a warning, even if the source was asked for by name.
        library: The one that is at fault. Its cure, if it has one, fits better than the cause's.
        only_predicts: Whether the problem was seen to call a fitted model, and neither to train
            one nor to have a side effect.
    """

    kind: ClassVar[str] = "failure"
    cause: str
    detail: str
    excused: bool = False
    library: str = ""
    only_predicts: bool = False

    @property
    def tracing_arrays_may_help(self) -> bool:
        """Whether to try again, with the arrays of `np.zeros` traced from the start."""
        if self.library not in ("", "math", "sparse"):
            return False
        return self.cause in ("conversion", "shared", "own_error", "error")

    @property
    def forbids_tracing(self) -> bool:
        """Whether the watch has found it. Nothing is then wrong with the user's code."""
        return self.cause in ("simulator", "black_box")

    def __str__(self) -> str:
        cure = _CURES.get(self.library or self.cause, _GENERAL_CURE)
        return f"{self.detail} For exact gradients, {cure}."


class SourceFailed(Exception):
    """Ends a job's work with a source. The job that asked for that work catches it."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure
