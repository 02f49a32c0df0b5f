"""The parameters of a fit in any dimension: named blocks of one vector."""

from itertools import pairwise, starmap
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from jaxdrift._model.priors import Hierarchy

T = TypeVar("T")

SERIES = {"gamma": "sigma_level", "flow": "rotation_level", "theta": "level"}
"""The blocks that are series with levels, in order, each with the name of its level."""


class Parameters(NamedTuple, Generic[T]):
    """The blocks, in order. One that is known, or not in the model, is empty.

    Those before the series are the *extras*, whose priors are folded into the likelihood.

    Attributes:
        log_sigma2, noise, tensor: Offsets from first estimates of sigma^2, of the noise's variance,
            and of a tensor D.
        tilt: A constant force round each period.
        gamma: The series for log sigma(x).
        flow: The series for the stream function of a rotation.
        theta: The series for F or, in one coordinate, for its slope.
    """

    log_sigma2: T
    noise: T
    tensor: T
    tilt: T
    gamma: T
    flow: T
    theta: T


class Layout:
    """A model's choice of blocks."""

    @property
    def sizes(self) -> dict[str, int]:
        """Of the blocks that the model has."""
        raise NotImplementedError

    @property
    def priors(self) -> dict[str, Hierarchy]:
        """Of its series but theta."""
        raise NotImplementedError

    def reported(self, vector: Any) -> dict[str, Any]:
        """What the extras stand for, by name. It is traced."""
        raise NotImplementedError

    @property
    def blocks(self) -> Parameters[slice]:
        ends = np.cumsum([0, *(self.sizes.get(name, 0) for name in Parameters._fields)])
        return Parameters(*starmap(slice, pairwise(ends.tolist())))

    @property
    def extras(self) -> slice:
        return slice(0, self.blocks.gamma.start)

    @property
    def size(self) -> int:
        return self.blocks.theta.stop

    def split(self, vectors: Any) -> Parameters[Any]:
        """Views of the last axis."""
        return Parameters(*(vectors[..., block] for block in self.blocks))

    def vector(self, **blocks: Any) -> np.ndarray:
        """With these blocks, and zeros elsewhere."""
        vector = np.zeros(self.size)
        for name, values in blocks.items():
            vector[getattr(self.blocks, name)] = values
        return vector
