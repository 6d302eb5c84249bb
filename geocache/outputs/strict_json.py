"""Results as JSON that any reader takes."""

import json
import math
from typing import Any

import numpy as np

FORMAT = 1


def strict(value: Any) -> Any:
    """Nested values in types that strict JSON has."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: dict[str, Any]) -> str:
    return json.dumps(strict(document), indent=2, allow_nan=False)
