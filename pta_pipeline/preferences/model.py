"""What every preference model offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Self

from numpy.typing import NDArray

from pta_pipeline.arrays import Floats, Ints


class PreferenceModel(ABC):
    """How much each worker likes each category in each local hour of one day."""

    timezone: str

    def predict(
        self, worker_ids: Iterable[str], categories: Iterable[str | None], slots: Iterable[int]
    ) -> Floats:
        """Preferences in [0, 1] for equal-length sequences."""
        raise NotImplementedError

    def _worker_codes(self, worker_ids: Iterable[str]) -> Ints:
        """The model's own row of each worker; −1 for one it has not seen."""
        raise NotImplementedError

    def _category_codes(self, categories: Iterable[str | None]) -> Ints:
        """The model's own column of each category; −1 for an unknown or null one."""
        raise NotImplementedError

    @abstractmethod
    def _score(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        """Preferences, pair by pair, from codes."""

    @abstractmethod
    def _to_arrays(self) -> dict[str, NDArray[Any]]:
        """All that `_from_arrays` needs, as arrays that load without pickle."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self: ...
