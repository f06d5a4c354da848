"""What released pickles of backends lack."""

from typing import Any

_AER = {"noise_model": None, "simulator": None, "mitigation": True, "max_circuits": None}


def backend_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes, with what the arguments that came later stood at."""
    chosen = {} if "formula" in state else {"formula": "strang"}
    return {
        "power": "auto",
        "error_scale": 1.0,
        **(_AER if "client" in state else {}),
        **chosen,
        "_chosen": chosen,
        **state,
    }
