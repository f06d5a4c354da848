"""Opening the account, and the choice of an instance and a device."""

import pickle

import pytest
import qiskit_ibm_runtime as runtime

from qdqaem import InputError, RuntimeBackend
from qdqaem.devices.ibm.account import instance_of
from qdqaem.devices.lookup import resolve_device


def chosen(name, instance=None):
    device = resolve_device(name, instance)
    return device.name, instance_of(device).name


@pytest.mark.parametrize("name", ["ibm:two", "ibm:ibm_two", "ibm_two", "two", "ibm:least-busy"])
def test_real_devices_are_found_by_name(service, name):
    service.devices["ibm_two"].queue = 0
    assert resolve_device(name).name == "ibm_two"


def test_an_unknown_device_lists_the_accounts(service):
    with pytest.raises(InputError, match="choose one of ibm:one, ibm:two"):
        resolve_device("ibm:three")


def test_a_missing_account_is_explained_and_a_saved_one_is_used(service, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(InputError, match=r"no usable.*save_account"):
        resolve_device("ibm:one")
    service.add_free_instance()
    runtime.QiskitRuntimeService.save_account(token="made-up-api-key", overwrite=True)
    assert chosen("ibm:one") == ("ibm_one", "free")
    assert chosen("ibm:one", "paid") == ("ibm_one", "paid")


def test_a_refused_key_is_explained_without_being_shown(service, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "s3cret")
    with pytest.raises(InputError, match=r"refused the API key.*save_account") as refusal:
        resolve_device("ibm:one")
    assert "s3cret" not in str(refusal.value)
    assert service.pauses == []


def test_an_unknown_instance_is_explained(service):
    with pytest.raises(InputError, match=r"no such instance.*typo.*--instance"):
        resolve_device("ibm:one", "typo")


def test_a_free_instance_is_preferred_unless_one_is_named(service, monkeypatch):
    service.add_free_instance(["ibm_two"])
    assert chosen("ibm:least-busy") == chosen("ibm:two") == ("ibm_two", "free")
    assert chosen("ibm:least-busy", "paid") == chosen("ibm:one") == ("ibm_one", "paid")
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", service.instances[0].crn)
    assert chosen("ibm:least-busy") == ("ibm_one", "paid")


@pytest.mark.parametrize("fault", [("token", 0), ("search", 0), ("plan", 1), ("backends", 1)])
def test_a_passing_fault_does_not_hide_the_free_instance(service, caplog, fault):
    service.add_free_instance(["ibm_two"])
    service.faults[fault] = 429
    assert chosen("ibm:least-busy") == ("ibm_two", "free")
    assert service.pauses == [1]
    assert "Invalid instance" not in caplog.text


def test_a_free_device_that_is_down_is_not_swapped_for_a_paid_one(service):
    service.add_free_instance(["ibm_two"])
    service.devices["ibm_two"].online = False
    with pytest.raises(InputError, match=r"no device of instance 'free'.*--instance"):
        resolve_device("ibm:least-busy")


def test_a_slow_device_is_passed_over_and_costed_truly(service, energies, caplog):
    caplog.set_level("INFO", "qdqaem")
    service.devices["ibm_one"].repetition_delay_us = 4000
    assert resolve_device("ibm:least-busy").name == "ibm_two"
    estimate = RuntimeBackend("ibm:one", 1, 512).estimate(energies, [(1.0, 1.2)])
    assert "ibm_one waits 4 ms between shots" in caplog.text
    assert estimate.device_seconds == pytest.approx(2 + 0.004 * estimate.shots, rel=0.01)


def test_a_pickle_keeps_its_instance_and_a_device_keeps_its_own(service, energies):
    service.add_free_instance()
    loaded = pickle.loads(pickle.dumps(RuntimeBackend("ibm:one", 1, 512, instance="paid")))
    assert loaded.estimate(energies, [(1.0, 1.2)]).instance == "paid"
    with pytest.raises(InputError, match="belongs to instance 'free'"):
        RuntimeBackend(resolve_device("ibm:one"), instance="paid")
