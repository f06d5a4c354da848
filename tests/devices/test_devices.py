"""Fake devices and bad names. Real ones are in test_account.py."""

import sys

import pytest

from qdqaem import InputError
from qdqaem.devices.chips import device_label, is_fake, is_real
from qdqaem.devices.lookup import resolve_device
from qdqaem.errors import MissingExtraError


@pytest.mark.parametrize("name", ["fake:manila", "fake_manila", "FAKE:fake_Manila"])
def test_a_fake_device_is_found_by_name(name):
    device = resolve_device(name)
    assert (device_label(device), is_fake(device), is_real(device)) == ("fake:manila", True, False)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("fake:turino", "try fake:torino"),
        ("fake:", "give fake:NAME"),
        ("aws:x", "give"),
        (3, "give"),
    ],
)
def test_a_bad_name_gets_a_remedy(name, cause):
    with pytest.raises(InputError, match=cause):
        resolve_device(name)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(MissingExtraError, match=r"pip install '\.\[ibm\]'"):
        resolve_device("fake:torino")
