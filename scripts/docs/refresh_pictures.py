"""Store the notebooks with their outputs, and draw the pictures of the README and the task pages.

Run `python -m scripts.docs.refresh_pictures [NAME...]`, with the names of notebooks, `readme`,
`surface` or `tasks`.
"""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxdrift as jd
from scripts.docs import tasks
from scripts.systems import joint_systems, memory_systems

ROOT = Path(__file__).parents[2]


def notebook(name: str) -> None:
    path = ROOT / "notebooks" / f"{name}.ipynb"
    book = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(book, cwd=folder, timeout=600, record_timing=False)
    for cell in book.cells:
        if cell.cell_type == "code":
            # A warning is printed with the path of the kernel's temporary file.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(book, path)


def readme() -> None:
    x = memory_systems.simulate("inertia", 0)
    post = jd.fit(x, dt=memory_systems.STEP, period=2 * np.pi, equilibrium=True, progress=False)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    post.plot("free_energy", ax=left)
    post.plot("lags", ax=[right, None])
    right.axhline(memory_systems.slowest_time("inertia"), color="k", ls="--", lw=1, label="Truth")
    right.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "result.png", dpi=100)


def surface() -> None:
    system = joint_systems.TORUS
    xy = joint_systems.simulate(system, 0)
    post = jd.fit_joint(xy, dt=system.step, period=system.period, lag=1, progress=False)
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    for kind, ax in zip(("free_energy", "committor"), figure.subplots(1, 2), strict=True):
        post.plot(kind, ax=ax)
    figure.savefig(ROOT / "docs" / "figures" / "surface.png", dpi=100)


def task_pictures() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tasks.write_files(Path(folder))
        for page in tasks.PAGES.glob("*.md"):
            tasks.run_page(page, Path(folder))
            pyplot.savefig(ROOT / "docs" / "figures" / "tasks" / f"{page.stem}.png", dpi=90)
            pyplot.close("all")


if __name__ == "__main__":
    pictures = {"readme": readme, "surface": surface, "tasks": task_pictures}
    for name in sys.argv[1:] or [*pictures, *(p.stem for p in ROOT.glob("notebooks/*.ipynb"))]:
        pictures[name]() if name in pictures else notebook(name)
