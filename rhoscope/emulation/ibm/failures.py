"""Why a job gave no counts, and whether submitting it again could help."""

import re
from typing import Any, Literal, TypedDict

Kind = Literal["closed", "passing", "timeout", "missing", "empty", "unknown", "lasting"]


class Failure(TypedDict):
    """
    The kinds: its batch `closed`; a `passing` fault of the service, or a cancellation; a `timeout`;
    the job is `missing` from the account; its result is `empty`; a `lasting` fault of the job
    itself; or `unknown`. `reason` continues the sentence "The job ...".
    """

    kind: Kind
    reason: str


MISSING = Failure(kind="missing", reason="is not in this account; it may have been deleted")
EMPTY = Failure(kind="empty", reason="is done, but the service has no readable counts for it")

_PATTERNS: tuple[tuple[Kind, str], ...] = (
    ("timeout", r"\b1305\b|ran (too long|longer than)"),
    ("closed", r"\b1217\b|(session|batch)\b.*\b(closed|ended|expired|terminated|timed out|ttl)"),
    (
        "passing",
        r"\b9999\b|internal|temporar|transient|try again|unavailable|maintenance|offline|quota|"
        r"usage limit|rate limit",
    ),
    (
        "lasting",
        r"\b15\d\d\b|not supported|unsupported|invalid|not valid|validat|exceed|malformed|"
        r"too (large|long|many|big)|compil",
    ),
)
"""The first that matches decides. The service has no field that says whose fault a failure is."""
_PRIVATE = re.compile(r"https?://\S+|crn:\S+|Bearer\s+\S+|\S*token\S*|[\w-]{40,}", re.IGNORECASE)
_LONGEST_REASON = 400


def _kind(text: str) -> Kind:
    return next((kind for kind, pattern in _PATTERNS if re.search(pattern, text, re.I)), "unknown")


def _shown(text: str) -> str:
    """On one line, and without addresses or credentials."""
    return " ".join(_PRIVATE.sub("...", text).split())[:_LONGEST_REASON].strip("'\". ")


def failure_of(handle: Any) -> Failure | None:
    """None if the job is queued, running or done."""
    status = handle.status()
    status = getattr(status, "name", status)
    if status not in ("ERROR", "CANCELLED"):
        return None
    # The client shows the reason for an error, and keeps that of a cancellation to itself.
    text = getattr(handle, "_reason", None) or handle.error_message() or ""
    text = _shown(text.replace(f"Job {handle.job_id()} has failed:", ""))
    kind = _kind(text)
    if status == "CANCELLED":
        reason = f"was cancelled: {text}" if text else "was cancelled"
        return Failure(kind="passing" if kind == "unknown" else kind, reason=reason)
    return Failure(kind=kind, reason=f"failed: {text or 'the service gave no reason'}")


def refusal_of(error: Exception) -> Failure | None:
    """None if the service did not answer, so that it may have the job after all."""
    status = getattr(error, "status_code", None) or getattr(error.__context__, "status_code", -1)
    if status < 0:
        return None
    text = _shown(getattr(error, "message", str(error))).removeprefix("Failed to run program: ")
    kind = _kind(text)
    if kind != "closed":
        malformed = status in (400, 413, 422) and kind != "passing"
        kind = "lasting" if malformed else "passing"
    return Failure(kind=kind, reason=f"was refused: {text.strip(chr(39))}")
