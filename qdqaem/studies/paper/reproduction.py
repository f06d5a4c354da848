"""Running both experiments."""

from typing import Any

from qdqaem.errors import InputError
from qdqaem.studies.paper import protocol, runs, seven_gaussians, two_means, two_means_circuits
from qdqaem.studies.paper.seven_gaussians import FROM_BOX, FROM_ROWS, ON_AER, Scale

_FORMAT_VERSION = 1

FULL, QUICK = Scale(50, 50, 20, 2, 4, sweeps_gamma=True), Scale(4, 10, 10, 1, 1)


def reproduce(
    scale: Scale, seed: int, device: str | None = None
) -> tuple[dict[str, Any], runs.Draw]:
    """The results, as plain values, and the first draw, which the figures show."""
    if device is not None and not device.startswith("fake:"):
        raise InputError(
            f"the device is {device!r}, but the experiment runs only on fake devices, as it makes "
            "hundreds of fits; give fake:NAME, such as fake:fez"
        )
    # A device's name is checked before any work is done.
    seven_gaussians.on_circuits(device)[-1].build_backend()
    draws = runs.run_draws(seed, scale.draws, seven_gaussians.starts_by_contender(scale, device))
    results = {
        "format_version": _FORMAT_VERSION,
        "seed": seed,
        "draws": scale.draws,
        "starts": scale.starts,
        "iterations": protocol.ITERATIONS,
        "best_log_likelihoods": [draw.best for draw in draws],
        "box_rates": seven_gaussians.mean_rates(draws, FROM_BOX),
        "box_start_note": protocol.BOX_START_NOTE,
        "rates": seven_gaussians.mean_rates(draws, FROM_ROWS),
        "controls": seven_gaussians.control_rates(draws),
        "circuits": seven_gaussians.circuit_rates(draws, device),
        "aer": [seven_gaussians.aer_agreement(draws, contender) for contender in ON_AER],
        "two_means": two_means.summary()
        | {"on_circuits": two_means_circuits.all_runs(seed, device, sweep=scale.sweeps_gamma)},
    }
    return results, draws[0]
