"""What the service's errors mean."""

from botocore import exceptions

HOW_TO_RESEND = "see Sending a circuit again, on the page of the manual about journal files"


class TaskError(RuntimeError):
    """The service gave no counts for a circuit. `retryable` is whether another try could."""

    def __init__(self, message: str, retryable: bool = False) -> None:
        super().__init__(message)
        self.retryable = retryable


def code(error: BaseException) -> str | None:
    """Return the service's name for an error, if it came from the service."""
    if isinstance(error, exceptions.ClientError):
        return error.response.get("Error", {}).get("Code")
    return None


def is_throttling(error: BaseException) -> bool:
    """Return whether a request was turned away for coming too soon."""
    return code(error) in ("ThrottlingException", "TooManyRequestsException", "SlowDown")


def is_offline(error: BaseException) -> bool:
    """Return whether the connection failed."""
    lost = (exceptions.ConnectionError, exceptions.HTTPClientError, ConnectionError, TimeoutError)
    return isinstance(error, lost)


def is_unanswered(error: BaseException) -> bool:
    """Return whether a request may have been carried out in spite of its error."""
    if not isinstance(error, exceptions.ClientError):
        return is_offline(error)
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status >= 500 or code(error) == "InternalServiceException"


def created_nothing(error: BaseException) -> bool:
    """Return whether a submission that met this error certainly made no task."""
    if not isinstance(error, exceptions.ClientError):
        unsent = exceptions.ParamValidationError, exceptions.NoCredentialsError
        return isinstance(error, (*unsent, TypeError, ValueError))
    # boto repeats a request by itself, and reports only the last answer.
    was_repeated = error.response.get("ResponseMetadata", {}).get("RetryAttempts", 0) > 0
    return not (is_unanswered(error) or was_repeated)
