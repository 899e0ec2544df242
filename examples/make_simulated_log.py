"""Writes simulated_pumps.csv: five years of 30 simulated pumps, visited about every 60 days."""

import datetime as dt
from pathlib import Path

from cbm_gym.logs.simulated import simulate_log, write_log

WEAR_RATES_PER_DAY = (1 / 120, 1 / 300)
FIRST_DAY = dt.date(2020, 1, 1)

rows = simulate_log(WEAR_RATES_PER_DAY, assets=30, visits=30, spacing=60, seed=0)
write_log(
    Path(__file__).with_name("simulated_pumps.csv"),
    ((asset, FIRST_DAY + dt.timedelta(round(day)), *rest) for asset, day, *rest in rows),
)
