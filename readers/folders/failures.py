"""Retries reading after a failure of the disk or the network.

Such a failure may pass. An error that is about the file itself, as when it is missing or damaged,
will not, so the two are told apart.
"""

import errno
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

RETRY_SECONDS = (0.1, 0.5, 2, 5, 15, 30)  # the pause before each retry; about a minute in all
# The system's errors that are about the file itself. Any other is put down to the disk or network.
FILES_OWN_ERRORS = (
    errno.ENOENT,
    errno.EACCES,
    errno.EPERM,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.EINVAL,
)
FILES_OWN_STATUSES = (403, 404)  # an object store's answers for a closed and for a missing file
NETWORK_CLIENTS = ("botocore.", "google.", "urllib3.", "requests.", "apache_beam.io.")


def may_pass(error: BaseException) -> bool:
    """Whether an error comes from the disk or the network, so that a retry may succeed."""
    causes = list(_causes(error))
    if any(getattr(cause, "code", None) in FILES_OWN_STATUSES for cause in causes):
        return False
    return any(
        isinstance(cause, ConnectionError | TimeoutError)
        or getattr(cause, "errno", None) not in (None, *FILES_OWN_ERRORS)
        or type(cause).__module__.startswith(NETWORK_CLIENTS)
        for cause in causes
    )


def _causes(error: BaseException) -> Iterator[BaseException]:
    """The error and its causes, including those that Beam keeps in `exception_details`."""
    yield error
    details = getattr(error, "exception_details", None) or {}
    for cause in (error.__cause__, *details.values()):
        if isinstance(cause, BaseException):
            yield from _causes(cause)


def patiently(
    read: Callable[[], Iterator[Item]], is_retried: Callable[[Exception], bool] = may_pass
) -> Iterator[Item]:
    """Yields the items of `read()`, and calls it again after an error that `is_retried`.

    Each call must give the same items in the same order. Those already yielded are skipped.
    """
    done = 0
    for attempt, pause in enumerate((*RETRY_SECONDS, None)):
        try:
            for item in islice(read(), done, None):
                yield item
                done += 1
            return
        except Exception as error:
            # Libraries also report a broken connection as a bare OSError, so that gets one retry.
            in_doubt = attempt == 0 and isinstance(error.__cause__ or error, OSError)
            if pause is None or not (in_doubt or is_retried(error)):
                raise
            time.sleep(pause)
