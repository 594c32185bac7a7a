"""The command's exit statuses."""

from collections.abc import Sequence

from rapopt.results.solved import STOPPED_BY_A_FAULT, Result

ANSWER, NO_DESIGN, BAD_INPUT, INTERNAL_ERROR = range(4)


def status_of(results: Sequence[Result]) -> int:
    if any(result.stopped == STOPPED_BY_A_FAULT for result in results):
        return INTERNAL_ERROR
    return ANSWER if any(result.design for result in results) else NO_DESIGN
