"""Results as strict JSON, whatever a user's block reported."""

import json
import math
from typing import Any

from ...blocks.support.outside_values import plain


def print_json(document: Any) -> None:
    print(json.dumps(plain(document, _json_scalar), indent=2, allow_nan=False))


def _json_scalar(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.hex()
    return None if isinstance(value, float) and not math.isfinite(value) else value
