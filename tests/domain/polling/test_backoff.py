"""Waits that providers and receivers ask for, and our own."""

import pytest

from app.domain.polling.backoff import doubling, jittered, retry_after

NOW = 1_700_000_000  # Tue, 14 Nov 2023 22:13:20 GMT


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"retry-after": "30"}, 30),
        ({"retry-after": " 1.5 "}, 1.5),
        ({"retry-after": "7, 7"}, 7),
        ({"retry-after-ms": "250", "retry-after": "1"}, 0.25),
        ({"retry-after": "Tue, 14 Nov 2023 22:14:20 GMT"}, 60),
        ({"retry-after": "Mon, 01 Jan 2001 00:00:10 GMT", "date": "Mon, 01 Jan 2001 00:00:00 GMT"}, 10),
    ],
)
def test_retry_after_is_read_in_its_usual_spellings(headers, seconds):
    assert retry_after(headers, NOW) == seconds


@pytest.mark.parametrize(
    "value", ["", "0", "-5", "soon", "nan", "inf", "1e99", str(NOW), "Tue, 99 Nov", "\0"]
)
def test_a_retry_after_that_is_not_sane_is_ignored(value):
    assert retry_after({"retry-after": value}, NOW) is None


def test_doubling_levels_off_and_jitter_only_adds():
    assert [doubling(failures, 5) for failures in (1, 2, 3, 4, 5, 10**9)] == [5, 10, 20, 40, 60, 60]
    assert (jittered(60, 0), jittered(60, 1)) == (60, pytest.approx(66))
