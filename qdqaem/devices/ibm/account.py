"""An IBM Quantum account: its instances, their plans, and the choice of a device."""

import logging
from dataclasses import dataclass
from typing import Any

from qdqaem.devices.chips import USUAL_REPETITION_DELAY, repetition_delay
from qdqaem.devices.retries import (
    describe,
    http_status,
    is_transient,
    raise_transient,
    swallowed_errors,
    with_retries,
)
from qdqaem.errors import InputError
from qdqaem.extras import import_extra

_logger = logging.getLogger(__name__)

_SAVE = (
    "save an API key with QiskitRuntimeService.save_account(token=..., overwrite=True) or set "
    "QISKIT_IBM_TOKEN, which takes precedence; or rehearse with fake:fez"
)
NAME_AN_INSTANCE = "--instance (instance= in Python)"


@dataclass(frozen=True)
class Instance:
    """What a job is charged to. Each instance of an account has one plan.

    Attributes:
        crn: Its Cloud Resource Name, which is unique and no secret.
        name: What its owner calls it.
        plan: Such as "open" or "pay-as-you-go".
    """

    crn: str
    name: str
    plan: str

    def __str__(self) -> str:
        return f"instance {self.name!r} ({self.plan} plan)"


def instance_of(device: Any) -> Instance:
    """Return the instance that jobs on a device go to, and make it the client's active one."""
    account = device.service
    with swallowed_errors() as errors:
        # The client finds the device by its name again for each job, in just this way.
        account.backends(device.name)
    raise_transient(errors)
    crn = account.active_instance()
    entry = next(entry for entry in account.instances() if entry["crn"] == crn)
    return Instance(crn, entry["name"], entry["plan"])


def find_device(name: str, instance: str | None) -> Any:
    """Return a real device with its properties loaded.

    Args:
        name: Such as "ibm_fez", or "least-busy".
        instance: An instance's name or CRN. None is the account's own choice, or else a free one.
    """

    def look_up() -> Any:
        with swallowed_errors() as errors:
            account = _open_account(instance)
            found = account.backends(None if name == "least-busy" else name)
            offered = found or account.backends()
        # With part of the account unseen, a paid instance could be taken for the only one.
        raise_transient(errors)
        if not found and errors:
            raise errors[0]
        if not found:
            labels = ", ".join(device.name.replace("ibm_", "ibm:", 1) for device in offered)
            choice = f"choose one of {labels}, or " if labels else ""
            raise InputError(
                f"the account offers no device {name!r}; {choice}"
                f"name another instance with {NAME_AN_INSTANCE}"
            )
        device = _least_busy(found) if name == "least-busy" else found[0]
        device.properties()
        return device

    device = with_retries(look_up, purpose="reach IBM Quantum", remedy="run this again")
    if _is_slow(device):
        _logger.info(
            "%s waits %.3g ms between shots where most devices wait %.3g ms, so each shot "
            "takes that much more of the device's time",
            *(device.name, 1e3 * repetition_delay(device), 1e3 * USUAL_REPETITION_DELAY),
        )
    return device


def _open_account(instance: str | None) -> Any:
    runtime = import_extra("qiskit_ibm_runtime", "ibm")
    try:
        return runtime.QiskitRuntimeService(instance=instance)
    except (runtime.IBMAccountError, runtime.IBMNotAuthorizedError) as error:
        if is_transient(error):
            raise
        # Not chained or quoted: these messages can hold parts of the credentials.
        if (status := http_status(error)) is not None:
            raise InputError(f"IBM refused the API key (HTTP {status}); {_SAVE}") from None
        raise InputError(f"no usable IBM Quantum account was found; {_SAVE}") from None
    except runtime.IBMInputValueError as error:
        raise InputError(
            f"the account has no such instance ({describe(error)}); create or look one up on "
            f"the IBM Quantum Platform's Instances page, and name it with {NAME_AN_INSTANCE}"
        ) from None


def _least_busy(devices: list[Any]) -> Any:
    """Choose within one plan, since the client's own `least_busy` would cross to a paid one."""
    # The client lists the preferred plan's devices first: the free ones, unless the account says.
    instances = [instance_of(device) for device in devices]
    statuses = {
        device: device.status()
        for device, instance in zip(devices, instances, strict=True)
        if instance.plan == instances[0].plan and not device.configuration().simulator
    }
    working = [device for device, status in statuses.items() if status.operational]
    if not working:
        raise InputError(
            f"no device of {instances[0]} is working now; try again later, "
            f"or name another instance with {NAME_AN_INSTANCE}"
        )
    return min(
        working,
        key=lambda device: (
            _is_slow(device),
            statuses[device].status_msg != "active",
            statuses[device].pending_jobs,
        ),
    )


def _is_slow(device: Any) -> bool:
    return repetition_delay(device) > 2 * USUAL_REPETITION_DELAY
