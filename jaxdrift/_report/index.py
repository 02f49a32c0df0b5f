"""A batch's page: a table of its series that can be sorted and filtered, with no server."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.image import imsave

from jaxdrift._checks.grades.doubts import GRADES
from jaxdrift._report.html import templates
from jaxdrift._report.overview import CEILING, SHADES, Profile

POINTS, PIXELS = 60, 32
"""Of a small curve, and along each side of a small surface."""


def index_row(row: Mapping[str, Any], profile: Profile | None) -> str:
    """`row` has the cells of results.csv. A failed series has no `profile`."""
    surface = profile is not None and profile.grid.ndim == 2
    picture = profile and (_image(profile) if surface else _path(profile))
    page = templates().get_template("index_row.html")
    return page.render(row=row, picture=picture, surface=surface, grades=GRADES, top=CEILING)


def index_html(rows: Sequence[str], waiting: int, command: str) -> str:
    page = templates().get_template("index.html")
    before, after = page.render(count=len(rows), waiting=waiting, command=command).split("</tbody>")
    return "".join([before, *rows, "</tbody>", after])


def _path(profile: Profile) -> str:
    """SVG's, in a box of POINTS by CEILING. It breaks where there are no data."""
    energy = profile.energy[0][np.linspace(0, len(profile.grid) - 1, POINTS + 1).astype(int)]
    seen, height = np.isfinite(energy), CEILING - energy.clip(max=2 * CEILING)
    return "".join(
        f"{'L' if x and seen[x - 1] else 'M'}{x} {height[x]:.1f}" for x in np.flatnonzero(seen)
    )


def _image(profile: Profile) -> str:
    """A PNG, in base 64."""
    kept = np.linspace(0, profile.grid.shape[1] - 1, PIXELS).astype(int)
    energy, file = profile.energy[0][np.ix_(kept, kept)].T, io.BytesIO()
    imsave(file, energy, 0, CEILING, SHADES, "png", "lower")
    return base64.b64encode(file.getvalue()).decode()
