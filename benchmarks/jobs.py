"""Two jobs against one."""

from functools import partial

from common import run, show, timed

import rapopt


def jobs() -> None:
    campaign = partial(rapopt.bench, "karimi", ["ga", "sa"], vary={"weight": range(100, 133, 4)}, runs=20)
    one, two = (timed(partial(campaign, jobs=count))[1] for count in (1, 2))
    show(["one job, s", "two jobs, s", "ratio"], [[one, two, one / two]])


if __name__ == "__main__":
    run(jobs)
