import pytest
from cryptography.exceptions import InvalidTag

from app.store.secrets.sealing import Sealer, UnknownKey

OLD, NEW = "o" * 32, "n" * 32


def test_the_same_value_never_looks_the_same():
    sealer = Sealer([OLD])
    first, second = (sealer.seal(b"sk-secret", "token", 1) for _ in "12")
    assert first != second and b"sk-secret" not in first
    assert sealer.open(first, "token", 1) == sealer.open(second, "token", 1) == b"sk-secret"


def test_seals_with_the_first_key_and_opens_with_any():
    both = Sealer([NEW, OLD])
    assert both.open(Sealer([OLD]).seal(b"a", "body", 1), "body", 1) == b"a"
    assert Sealer([NEW]).open(both.seal(b"", "body", 1), "body", 1) == b""
    with pytest.raises(UnknownKey, match="POLLRELAY_SECRET_KEY"):
        Sealer([OLD]).open(both.seal(b"a", "body", 1), "body", 1)


def test_a_value_that_was_moved_or_changed_does_not_open():
    sealer = Sealer([OLD])
    sealed = sealer.seal(b"a", "body", 1)
    changed = sealed[:-1] + bytes([sealed[-1] ^ 1])
    for attempt in [(sealed, "body", 2), (sealed, "plan", 1), (changed, "body", 1)]:
        with pytest.raises(InvalidTag):
            sealer.open(*attempt)


def test_opens_what_the_first_release_sealed():
    sealed = "01734c2215e10e60fe957b83a9dee84d927c2f92d00501212a06b4d368b204483eb284a800"
    assert Sealer([OLD]).open(bytes.fromhex(sealed), "token", "tok_1") == b"kept"
