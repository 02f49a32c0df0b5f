"""Helpers for the readers' tests."""

import numpy as np

import jaxdrift as jd
from jaxdrift._model.bias import parts_of


def paths(series):
    return [path.tolist() for path in series.paths]


def codes(series):
    return [notice.code for notice in series.warnings]


def rows(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def fitted(series, **options):
    """That the series reaches a fit, by the quickest route."""
    options = {"period": series.period, "draws": 20, "progress": False} | options
    restrained = any(
        hasattr(part, "springs") for one in series.biases or () for part in parts_of(one)
    )
    options = ({"lag": 1} if restrained or "bias" in options else {"method": "reweight"}) | options
    post = jd.fit(series, **options)
    assert np.isfinite(post.free_energy(post.grid(5))).all()
    return post
