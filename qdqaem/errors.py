"""The package's exceptions and warnings. Every message is one line: the cause, then the remedy."""

from qdqaem.messages import message_of


class QdqaemError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(QdqaemError, ValueError):
    """Data, a file or a setting that cannot be used."""

    @property
    def argument(self) -> str | None:
        """The name of the argument that was refused, if the error is about one."""
        return next((argument.name for argument in message_of(self).arguments), None)


class MissingExtraError(QdqaemError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class BudgetExhaustedError(QdqaemError):
    """A backend cannot afford this E step. A fit then finishes without the quantum term."""


class FitWarning(UserWarning):
    """The fit went through, but something about the data or the result needs attention."""


class DeviceError(QdqaemError):
    """A device or its service could not be reached, or refused or failed a job."""
