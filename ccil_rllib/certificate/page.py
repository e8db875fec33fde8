"""A certificate as one page, for the person who signs it."""

import base64
import datetime
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from ccil_rllib.certificate import wording
from ccil_rllib.envs.corners import corner_name
from ccil_rllib.verdict.endings import ending_count
from ccil_rllib.verdict.limit_estimate import describe_estimate


def render_page(facts: dict[str, Any], plot: bytes | None) -> bytes:
    """`facts` is what `certificate.json` holds, and `plot` a PNG."""
    template, costs = Path(__file__).with_suffix(".html").read_text(encoding="utf-8"), facts["costs"]
    date = datetime.date.fromisoformat(facts["date"])
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined)
    return page.render(
        c=facts,
        headline=wording.headline(costs, facts["confidence"], facts["variations"]),
        corner_name=corner_name,
        date=f"{date.day} {date:%B %Y}",
        acting=wording.FORMS[facts["form"]],
        label=partial(wording.name_and_unit, costs),
        amount=partial(wording.amount, costs),
        endings=plot and ending_count(facts, facts["episodes"]),
        describe_estimate=describe_estimate,
        ticks=_ticks,
        plot=base64.b64encode(plot or b"").decode(),
    ).encode()


def _ticks(low: float, high: float) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    return [tick for tick in MaxNLocator(7).tick_values(low, high) if low <= tick <= high]
