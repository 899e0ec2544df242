"""Where the experiments put their figures and plots."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cbm_gym.io import files
from cbm_gym.reports import drawing

RESULTS = Path(__file__).parent / "results"


def save(name: str, result: dict[str, Any], figure: Figure | None = None) -> None:
    files.write(RESULTS / f"{name}.json", files.to_json(result), replace=True)
    if figure is not None:
        drawing.save_figure(figure, RESULTS / f"{name}.png", replace=True)
    print(f"Saved {name} in {RESULTS}")
