from datetime import timedelta

from ._errors import invalid

Duration = float | timedelta

# The most that protobuf's Duration can hold: 10,000 years.
_LONGEST = 315_576_000_000


def seconds(what: str, value: Duration) -> float:
    number = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(number, bool) or not isinstance(number, (int, float)) or not 0 <= number <= _LONGEST:
        raise invalid(f"{what} must be a number of seconds or a timedelta, finite and not negative")
    return number


def duration(what: str, value: Duration) -> timedelta:
    return timedelta(seconds=seconds(what, value))
