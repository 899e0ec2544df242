"""Wear rates from a maintenance log.

`fitting` runs the steps: `reading` turns a file into records, `estimation` turns those into rates,
and `notices` looks for signs that the log was misread. The parts of the result are in `contents`,
`counts` and `recommendation`. Pickles name those three modules and `fitting`, so they stay here.
"""

from cbm_gym.logs.fitting import Fit, fit

__all__ = ["Fit", "fit"]
