"""The cache's rules, with a clock and fetches that the test moves by hand."""

from dataclasses import replace
from datetime import timedelta

import pytest
from grpc import StatusCode

import signet
from signet._errors import refusal
from signet._key_cache import KeyCache

PUBLIC = signet.PublicKeys({}, [], "ES256", timedelta(seconds=60), "", "")
OUTAGE = refusal("UNAVAILABLE", "down", code=StatusCode.UNAVAILABLE)


def result(steps):
    """Return the outcome of steps that must wait no more."""
    with pytest.raises(StopIteration) as end:
        next(steps)
    return end.value.value


def answered(steps, fetches, outcome):
    next(steps)
    fetches.pop()(outcome)
    return result(steps)


@pytest.fixture
def fetches():
    return []


@pytest.fixture
def cache(clock, fetches):
    cache = KeyCache("k", fetches.append, max_stale=100)
    answered(cache.get(), fetches, PUBLIC)
    return cache


@pytest.mark.parametrize(("max_age", "kept"), [(0, 1), (60, 60), (86400, 3600)])
def test_max_age(clock, fetches, max_age, kept):
    cache = KeyCache("k", fetches.append, max_stale=0)
    first = answered(cache.get(), fetches, replace(PUBLIC, max_age=timedelta(seconds=max_age)))
    clock.now += kept - 0.5
    assert result(cache.get()) is first
    clock.now += 0.5
    assert answered(cache.get(), fetches, PUBLIC) is not first


def test_callers_share_one_fetch_and_half_a_second(cache, clock, fetches):
    old = result(cache.get())
    clock.now += 60
    first, second = cache.get(), cache.get()
    assert next(first).seconds == 0.5
    clock.now += 0.25
    assert next(second).seconds == 0.25
    assert result(first) is result(second) is old
    assert len(fetches) == 1


def test_an_outage(cache, clock, fetches):
    old = result(cache.get())
    clock.now += 60
    assert answered(cache.get(), fetches, OUTAGE) is old
    assert (result(cache.get()), len(fetches)) == (old, 0)
    clock.now += 1
    assert (result(cache.get()), len(fetches)) == (old, 1)
    clock.now += 99
    with pytest.raises(signet.TemporaryError, match="down"):
        answered(cache.get(), fetches, OUTAGE)
    clock.now += 1
    assert answered(cache.get(), fetches, PUBLIC) is not old


@pytest.mark.parametrize(
    ("failure", "kind"),
    [
        (refusal("PERMISSION_DENIED", "no", code=StatusCode.PERMISSION_DENIED), signet.AccessError),
        (refusal("KEY_DISABLED", "no", code=StatusCode.FAILED_PRECONDITION), signet.RequestError),
        (refusal("OF_A_LATER_RELEASE", "no", code=StatusCode.FAILED_PRECONDITION), signet.TemporaryError),
        (replace(PUBLIC, keys=[signet.PublicKey("primary", {}, "", version=1, kid="a")]), signet.RequestError),
    ],
)
def test_any_other_refusal_ends_the_set(cache, clock, fetches, failure, kind):
    clock.now += 60
    with pytest.raises(kind):
        answered(cache.get(), fetches, failure)
    clock.now += 1
    with pytest.raises(signet.TemporaryError, match="down"):
        answered(cache.get(), fetches, OUTAGE)


def test_unknown_kids_cause_a_fetch_every_five_seconds(cache, clock, fetches):
    new = answered(cache.refetch(result(cache.get())), fetches, PUBLIC)
    clock.now += 4
    assert (result(cache.refetch(new)), len(fetches)) == (new, 0)
    clock.now += 1
    with pytest.raises(signet.TemporaryError):
        answered(cache.refetch(new), fetches, OUTAGE)


def test_a_fetch_that_never_ends(clock, fetches):
    steps = KeyCache("k", fetches.append, max_stale=0).get()
    next(steps)
    with pytest.raises(signet.TemporaryError, match="DEADLINE_EXCEEDED"):
        next(steps)
