"""How often `influence` names a site, in clean fields and in fields with one error."""

from functools import partial

from tests.benchmarks.calibration.coverage import SETTINGS, simulate
from tests.benchmarks.calibration.tables import shares, show

# The planted error, in standard deviations of the field about its trend, which are 1.
ERROR = 6.0


def named(seed, setting, options):
    clean = simulate(seed, setting)
    z = clean.z.values.copy()
    z[0] += ERROR * (-1) ** seed
    # The simulations take a stream of their own, or they would repeat the field's draws.
    clean, wrong = (
        ds.spatlm.fit(**options).spatlm.influence(simulations=199, seed=10**6 + seed)
        for ds in (clean, clean.assign(z=("site", z)))
    )
    planted = wrong.site.values[0]
    return {
        "Clean: any site past a cutoff": bool(clean.spatlm.flagged()),
        "Clean: any site named": bool(clean.spatlm.flagged(level=0.05)),
        "The error is named": planted in wrong.spatlm.flagged(level=0.05),
        "Another site is named too": bool(set(wrong.spatlm.flagged(level=0.05)) - {planted}),
    }


def cases():
    robust = {"family": "t", "mixing": "site"}
    chosen = [("", SETTINGS[0], {}), ("", SETTINGS[1], {})]
    chosen += [(", 10 neighbours", SETTINGS[0], {"neighbors": 10})]
    for note, setting, options in [*chosen, (", site-wise t", SETTINGS[0], robust)]:
        yield ", ".join(map(str, setting)) + note, partial(named, setting=setting, options=options)


def main(fields=1000):
    rows = ((name, shares(outcome, fields)) for name, outcome in cases())
    show("Sites, nugget, partial sill, range", rows)
