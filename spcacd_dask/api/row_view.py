"""A fitted estimator's arrays are those of its result, with the rows in the order that the user asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..result.result import Result


@dataclass(eq=False)
class RowView:
    result: Result
    order: np.ndarray | slice

    @cached_property
    def memberships_(self) -> Any:
        memberships = self.result.memberships
        return memberships if isinstance(self.order, slice) else memberships[self.order]

    @cached_property
    def labels_(self) -> np.ndarray:
        return self.result.labels[self.order]

    @cached_property
    def nodes_(self) -> np.ndarray:
        return self.result.nodes[self.order]

    @property
    def connectivity_(self) -> Any:
        return self.result.connectivity

    @cached_property
    def degree_parameters_(self) -> np.ndarray | None:
        theta = self.result.degree_parameters
        return None if theta is None else theta[self.order]


class FromView:
    """This descriptor reads an estimator's attribute from the one of the same name in its `RowView`."""

    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, _owner: type | None = None) -> Any:
        if estimator is None:
            return self
        check_is_fitted(estimator)
        return getattr(vars(estimator)["_view"], self._name)
