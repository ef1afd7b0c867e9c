"""How a solve can end."""

from enum import Enum


class Outcome(Enum):
    """Each value is a message for the user. Only the first means that the point is optimal."""

    CONVERGED = "The KKT conditions hold to the tolerance."
    INFEASIBLE = "The violation of the constraints has stopped falling."
    NO_DESCENT = "No step lowers the merit function, as at a kink or with a wrong gradient."
    SLOW = "The steps gain too little to reach the tolerance."
    STEP_LIMIT = "The limit on steps was reached."
    SUBPROBLEM_FAILED = "Rounding defeated the quadratic program."
    INVALID_JACOBIAN = "The Jacobian is not finite."
