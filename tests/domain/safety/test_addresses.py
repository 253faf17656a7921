from ipaddress import IPv4Address, IPv6Address, ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.safety.addresses import AddressGuard

NOT_PUBLIC = """
    0.0.0.0 0 10.1.2.3 100.64.0.1 100.100.100.200 127.0.0.1 127.255.255.254 168.63.129.16 169.254.169.254
    172.16.0.1 172.31.255.255 192.0.0.192 192.0.2.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1
    224.0.0.1 240.0.0.1 255.255.255.255
    2130706433 0x7f.1 0X7F000001 127.1 0177.0.0.1 127.0.0.1.
    :: ::1 [::1] fe80::1%eth0 [fe80::1%25eth0] fc00::1 fd00:ec2::254 fec0::1 ff02::1 100::1 2001::1
    2001:db8::1 64:ff9b::7f00:1 64:ff9b:1::1 2002:7f00:1:: ::ffff:100.64.0.1 ::127.0.0.1 ::ffff:0:7f00:1
    localhost LOCALHOST localhost. api.localhost
""".split()  # noqa: SIM905
PUBLIC = """
    8.8.8.8 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 134744072
    2606:4700::1111 [2001:4860:4860::8888] 64:ff9b::808:808 2002:808:808:: ::ffff:8.8.8.8
    example.com localhost.example.com notlocalhost 127.0.0.1.example.com 1password.com 0xcafe.de
""".split()  # noqa: SIM905


@pytest.mark.parametrize("host", NOT_PUBLIC)
def test_an_address_that_is_not_public_is_refused_with_its_cure(host):
    refusal = AddressGuard().refusal(host)
    assert host.strip("[]") in refusal
    cure = refusal.partition(" add ")[2].removesuffix(" to POLLRELAY_ALLOW_NETWORKS.")
    assert AddressGuard([ip_network(cure)]).refusal(host) is None


@pytest.mark.parametrize("host", PUBLIC)
def test_public_addresses_and_ordinary_names_pass(host):
    assert AddressGuard().refusal(host) is None


def test_an_allowed_network_opens_nothing_else():
    guard = AddressGuard([ip_network("10.1.0.0/16")])
    assert guard.refusal("10.1.255.255") is None
    assert guard.refusal("::ffff:10.1.0.1") is None
    assert all(guard.refusal(host) for host in ("10.2.0.0", "localhost", "::1"))


@settings(derandomize=True)
@given(st.ip_addresses(v=4))
def test_every_spelling_of_an_address_gets_the_same_verdict(address: IPv4Address):
    number = int(address)
    spellings = [str(number), hex(number), f"::ffff:{address}", f"64:ff9b::{address}"]
    spellings.append(str(IPv6Address(0x2002 << 112 | number << 80)))
    guard = AddressGuard()
    assert {guard.refusal(host) is None for host in spellings} == {guard.refusal(str(address)) is None}


@settings(derandomize=True)
@given(st.text() | st.text("0123456789abcdefx.:[]%\0 "))
def test_any_text_gets_a_verdict(host):
    refusal = AddressGuard().refusal(host)
    assert refusal is None or "POLLRELAY_ALLOW_NETWORKS" in refusal
