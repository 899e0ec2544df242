"""Where the experiments put their figures and plots."""

import json
import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

RESULTS = Path(__file__).parent / "results"
BLUE = "#0072B2"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save(name: str, result: dict[str, Any], figure: Figure | None = None) -> None:
    text = json.dumps({"format": 1, **_strict(result)}, indent=2, allow_nan=False)
    (RESULTS / f"{name}.json").write_text(text + "\n", "utf-8")
    if figure is not None:
        figure.savefig(RESULTS / f"{name}.png")
    print(f"Saved {name} in {RESULTS}")


def _strict(value: Any) -> Any:
    """Strict JSON has no arrays of NumPy's, and no infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
