"""docs/api.md says what the docstrings say."""

import pytest

import jaxdrift as jd
from scripts.docs import api_page


def test_the_page_is_up_to_date():
    fresh = api_page.PAGE.read_text(encoding="utf-8") == api_page.page()
    assert fresh, f"docs/api.md is stale. Run `{api_page.COMMAND}` and commit the result."


def test_the_page_has_every_public_name_and_every_method_of_a_posterior():
    headings = {line.lstrip("# ") for line in api_page.page().splitlines() if line[:2] == "##"}
    wanted = {f"`jd.{name}`" for name in jd.__all__}
    wanted |= {f"`Posterior.{name}`" for name in dir(jd.Posterior) if not name.startswith("_")}
    assert wanted <= headings


def test_a_docstring_becomes_markdown():
    def sample(a: int, b: float = 1 / 3, *, c=...):
        """Draws of shape (n, *grid.shape), or an *estimate*.

        Args:
            a, b: Two numbers: one whole,
                and one not.
            c: Like `*a`.

        Returns:
            A dict:
                z: A list.
        """

    assert list(api_page.entry("sample", sample)) == [
        "## `jd.sample`",
        "```text\njd.sample(a, b=0.3333, *, c=...)\n```",
        r"Draws of shape (n, \*grid.shape), or an *estimate*.",
        "**Arguments**",
        "- `a`, `b`: Two numbers: one whole, and one not.\n- `c`: Like `*a`.",
        "**Returns**",
        "A dict:",
        "- `z`: A list.",
    ]


def test_a_public_name_needs_a_docstring():
    with pytest.raises(ValueError, match=r"jd\.bare has no docstring"):
        list(api_page.entry("bare", lambda: None))
