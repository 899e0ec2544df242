"""Signs that the scale of conditions runs the other way."""

from collections.abc import Iterator

from cbm_gym.io.checks import shown
from cbm_gym.logs.estimation.intervals import Visits, following
from cbm_gym.logs.reading.cells import option


def about_the_scale(visits: Visits) -> Iterator[str]:
    fix = f"If the scale runs the other way, list it from new to worst with {option('conditions')}"
    next_found = following(visits.found)
    ends_life = visits.replaced | (~visits.last & (next_found <= 0))
    known = visits.replaced | ~visits.last
    new, worst = (ends_life[known & (visits.found == c)] for c in (len(visits.conditions), 1))
    if len(new) >= 3 and new.mean() >= 0.75 and len(worst) and new.mean() > worst.mean():
        yield (
            f"Condition {shown(visits.conditions[-1])} was taken as new, but {new.sum():,} of its "
            f"{len(new):,} readings with a known outcome come just before a replacement or a "
            f"failure. {fix}."
        )
    inspected = ~visits.last & ~visits.renewed & (next_found > 0)
    better = inspected & visits.improves
    worse = inspected & (next_found < visits.left)
    # With stays_failed, a failed asset that works again was repaired. That is no sign of a
    # misreading, but it is among the improvements that are left out.
    repairs = visits.improves.sum() - better.sum()
    if better.sum() >= max(2, worse.sum() / 4):
        after_failure = f" ({repairs:,} of them after a failure)" if repairs else ""
        yield (
            f"The condition improves with no replacement {visits.improves.sum():,} times"
            f"{after_failure}, and goes from one working condition to a worse one {worse.sum():,} "
            f"times. {fix}. If not, replacements are missing or readings are often wrong, and both "
            "bias the rates."
        )
