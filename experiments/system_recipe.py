"""What does examples/system_ppo.py reach, as it stands, on the reporting seeds?

Each run is saved as it ends, and those in the results are not done again.
"""

import json
import runpy
import statistics
import sys
import time
from pathlib import Path
from typing import Any

from saving import RESULTS, save
from seeds import REPORTING_SEEDS

RECIPE = str(Path(__file__).parents[1] / "examples" / "system_ppo.py")
SEEDS = {"six-parts": 5, "wind-farm": 5, "pump-station": 3, "remote-farm": 3}


def one_run(scenario: str, seed: int) -> dict[str, Any]:
    sys.argv = [RECIPE, f"CBM/{scenario}-v0", str(seed)]
    start = time.process_time()
    skill = runpy.run_path(RECIPE)["result"].skill
    return {"seed": seed, "skill": skill, "cpu_seconds": round(time.process_time() - start)}


if __name__ == "__main__":
    saved = RESULTS / "system_recipe.json"
    runs = json.loads(saved.read_text())["runs"] if saved.exists() else {}
    for scenario, count in SEEDS.items():
        for seed in REPORTING_SEEDS[len(runs.setdefault(scenario, [])) : count]:
            runs[scenario].append(one_run(scenario, seed))
            save("system_recipe", {"runs": runs})
        skills = [run["skill"] for run in runs[scenario]]
        print(f"{scenario}: median {statistics.median(skills):.2f}, worst {min(skills):.2f}")
