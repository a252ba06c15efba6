"""What a set-up's verdict promises on the works of `advice`, from a past of the same size.

Its figures are for one filter and one day, as that benchmark's lead over the best calendar is.
Name works to run only those.
"""

import sys
import tempfile

from benchmarks.advice import PAST_DAYS, PAST_FILTERS
from benchmarks.works import JUMPY, SMOOTH, Works
from service.setup.answers import DAYS_A_YEAR
from service.setup.store import load_setup
from service.storage.migration import migrate
from tests.support.api import Api, context_for
from tests.support.setups import COSTS, LIMITS, Wizard, simulated_export


def measure(works: Works) -> None:
    with tempfile.TemporaryDirectory() as folder:
        context = context_for(f"sqlite:///{folder}/works.db")
        migrate(context.database)
        with Api(context) as api:
            files = simulated_export(works, PAST_FILTERS, PAST_DAYS)
            wizard = Wizard(api).prepare(*files, costs=COSTS | LIMITS).run()
            with context.database.read() as connection:
                verdict = load_setup(connection, wizard.id).verdict
    print(f"{works.name}: {verdict.outcome}", *verdict.reasons, sep="; ", flush=True)
    if gain := verdict.gain:
        expected, low, high = (
            yearly / (PAST_FILTERS * DAYS_A_YEAR) for yearly in (gain.expected, gain.low, gain.high)
        )
        print(f"  {expected:.1f} a day, from {low:.1f} to {high:.1f}", flush=True)


if __name__ == "__main__":
    for each in (SMOOTH, JUMPY, *map(Works.drawn, range(6))):
        if not sys.argv[1:] or each.name in sys.argv[1:]:
            measure(each)
