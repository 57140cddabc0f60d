"""When a frame is flagged as overloaded, and the words for it: the same for every receiver."""

from __future__ import annotations

# Tuned on frames past the limits of L100.
_FLAG_USERS, _FLAG_SHARE = 2, 0.05  # a frame that leaves more over is flagged
CROWD_ODDS = 3.0  # the log odds that a message needs amid many undecoded users

UNEXPLAINED_POWER_WARNING = (
    "most of the power is neither the given noise nor a decoded user: "
    "the frame is overloaded or jammed"
)


def is_overloaded(left: float, decoded: int) -> bool:
    """Whether too many users are `left` over, beside those that were `decoded`."""
    return bool(left > _FLAG_USERS + _FLAG_SHARE * decoded)


def overload_warning(left: float, decoded: int) -> str:
    return (
        f"about {max(left, 1):.0f} more users were heard than the {decoded} that could be decoded: "
        "the frame is overloaded, too weak, or of another scheme or timing"
    )


def site_warning(site: int) -> str:
    return (
        f"more users were heard than could be decoded, most of all at site {site}: "
        "the frame is overloaded, too weak, or of another scheme or timing"
    )
