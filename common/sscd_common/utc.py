"""Between datetimes and the integer nanoseconds since 1970 in which times are kept."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def datetime_of(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def ns_of(time: datetime) -> int:
    """`time` has a zone."""
    return (time - _EPOCH) // timedelta(microseconds=1) * 1000
