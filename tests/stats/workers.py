"""A job as several workers do it: each starts from the checkpoint, and computes an uneven share of every stage."""

import numpy as np

from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit_stats.steps.job import Prepared
from tests.stats.analyses import table_of


def by_workers(spec, data):
    table = table_of(data)
    checked = check_spec(parse_spec(spec), table.headings)
    first = Prepared(checked, table)
    second, last = (Prepared(checked, table, first.checkpoint) for _ in range(2))
    outputs = {}
    for stage in reversed(first.stages):
        cut = 1 + stage.items // 3
        shares = [first.compute(stage.name, 0, cut)]
        shares += [second.compute(stage.name, cut, stage.items - cut)] if cut < stage.items else []
        outputs[stage.name] = (
            [one for share in shares for one in share] if isinstance(shares[0], list) else np.hstack(shares)
        )
    return last.finish(outputs)
