"""The geometry for each number of coordinates."""

from jaxdrift._data.observations import Observations
from jaxdrift._geometry.base import Geometry
from jaxdrift._geometry.one_d.geometry import OneCoordinate
from jaxdrift._geometry.two_d.geometry import TwoCoordinates


def geometry_of(data: Observations) -> type[Geometry]:
    return TwoCoordinates if data.further else OneCoordinate
