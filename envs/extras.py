"""Further parts of an observation. Each is called once a block, and gives a row for each part."""

from typing import Any

USER_EXTRAS: dict[str, Any] = {}
EXTRAS: dict[str, Any] = USER_EXTRAS
