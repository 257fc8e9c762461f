"""A yield log that is mapped with and without its passes' errors."""

from functools import partial

import geoxr
from tests.benchmarks.common import alone, external, warm


def log():
    harvest = geoxr.open_campaign(external("harvest/sample2.txt")).spatlm.clean()
    for name, along in [("`along=`", "clean_pass"), ("no `along`", None)]:
        fitting, fitted = warm(partial(harvest.spatlm.fit, "clean_yield ~ 1", along=along), 1)
        yield alone(f"`fit` with {name}, sample2", fitting)
        yield alone(f"`predict` after {name}, sample2", warm(fitted.spatlm.predict, 1)[0])
