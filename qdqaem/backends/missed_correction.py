"""The warning that a setting loses most of what the quantum term adds to an E step."""

import warnings

from qdqaem.errors import FitWarning
from qdqaem.messages import Message

#: A quantum term that changes no variance by this share is not worth a warning.
NEGLIGIBLE_VARIANCE_ERROR = 0.01


def warn_if_missed(
    error: float, classical: float, negligible: float, *, subject: str, detail: str, remedy: str
) -> bool:
    """Warn if `error` is more than half of the `classical` error of Γ = 0, and say whether it is.

    Args:
        negligible: A `classical` error below this is no cause for alarm.
        subject: What misses the correction.
        detail: The rest of that sentence.
        remedy: What would help.
    """
    if not (error > classical / 2 and classical > negligible):
        return False
    share = f"{100 * min(error / classical, 1):.0f} %"
    finding = f"{subject} misses {share} of the quantum correction{detail}; "
    warnings.warn(Message(finding, remedy), FitWarning, stacklevel=4)
    return True
