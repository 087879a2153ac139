"""What a checkpoint holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    from parrep_framework._driver.records import Records
    from parrep_framework._session.conclusion import Conclusion


@attrs.frozen(eq=False, kw_only=True)
class Checkpoint:
    settings: Mapping[str, Any]
    length: int
    """The steps or samples asked for."""
    recipe: Mapping[str, Any] | None
    inputs: Mapping[str, str]
    versions: Mapping[str, str]
    seconds: float
    kernel_steps: int
    progress: Any
    """The driver's own."""
    no_records: Records
    """An empty table with the shapes of this run's."""
    conclusion: Conclusion | None
    """Present once the run has finished."""
    journal_size: int = 0
    """The bytes of the journal that belong to this checkpoint."""
