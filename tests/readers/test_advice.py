"""Each suggestion in a reader's message, when followed, gives the series that the file holds."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxdrift._notices import InputError
from jaxdrift._readers.read import read

X = np.random.default_rng(0).normal(size=(4, 30)).cumsum(axis=1).round(3)
T = np.arange(30) / 2


def followed(path, **options):
    """Every reading that a refusal spells out, such as `day_first=True`, by its words."""
    with pytest.raises(InputError) as refusal:
        read(path, **options)
    found = re.findall(r"\b(\w+)=('[^']*'|True|False)", str(refusal.value))
    assert found, refusal.value
    words = {"True": True, "False": False}
    return {
        value: read(path, **options | {name: words.get(value, value.strip("'"))})
        for name, value in found
    }


def test_a_word_for_a_missing_value(file):
    path = file("x\n" + "\n".join("lost" if k == 20 else str(x) for k, x in enumerate(X[0])))
    (series,) = followed(path).values()
    assert np.array_equal(series, np.where(np.arange(30) == 20, np.nan, X[0]), equal_nan=True)


def test_the_order_of_a_date(file):
    path = file("date,x\n" + "".join(f"{k + 1:02}/03/2024,{x}\n" for k, x in enumerate(X[0, :12])))
    found = followed(path)
    assert np.array_equal(found["True"].times[0], np.arange(12))
    assert found["False"].times[0][1] == 31


def test_the_id_that_separates_repeated_times(tmp_path):
    rows = [
        {"cell": "ab"[k // 2], "bead": k % 2, "time": t, "x": x}
        for k in range(4)
        for t, x in zip(T, X[k], strict=True)
    ]
    pd.DataFrame(rows).sort_values("time").to_csv(tmp_path / "a.csv", index=False)
    for series in followed(tmp_path / "a.csv", column="x").values():
        assert np.array_equal(series.paths, X)
