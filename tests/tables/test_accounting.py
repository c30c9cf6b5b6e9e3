"""Every line with numbers is a row, a header or a comment, or else is counted in a message."""

import itertools
import re

import numpy as np
from hypothesis import event, given, settings
from hypothesis import strategies as st

from bootfit import Refused
from tests.tables.test_text import table_of

# Each {} becomes a number that no other line has, by which the line is known in the table.
ROWS = [
    ["{n} {} 0.5"],
    ["{}"],
    ["{n} {} +- 0.1"],
    ["{n} -nan +- -nan {}"],
    ["{n} {} accepted"],
    ["hot {}", "cold {}"],
    ["MEAS {n} {}"],
    ["MEAS: {n} {}"],
    ["plaq: {n} {}", "rect: {n} {}"],
    ["plaq: {n} {}", "loop: {n} {} 2 3"],
    ["sweep= {n} E= {}"],
    ["sweep={n}, E={}"],
    ["{n} F= {} E0= 2"],
    ["E = {} K = 1", "T = {}"],
    ["{} 2", "1 {}", "2 {}"],
    ["{n},{}"],
]
PROSE = [
    "Created {} atoms",
    "T = {}",
    "TIMING: {} s per step",
    "WARNING: bond of {} too long",
    "run\t{}",
    "{} rows",
    "Total {} 1",
]
WORDS = [
    "",
    "\n",
    "saving",
    "Restarting from a checkpoint",
    "step E w",
    "x y",
    "TITLE: TS E",
    "# step E w",
    "# seed 12",
    "-----",
]

pieces = st.one_of(
    st.builds(lambda forms, count: forms * count, st.sampled_from(ROWS), st.sampled_from([1, 2, 3, 12])),
    st.sampled_from(PROSE + WORDS).map(lambda form: [form]),
)


@st.composite
def logs(draw):
    """A few pieces, each of which may come again, as after an interruption or a restart."""
    few = draw(st.lists(pieces, min_size=1, max_size=4))
    forms = [form for piece in draw(st.lists(st.sampled_from(few), min_size=1, max_size=8)) for form in piece]
    steps = itertools.count()
    lines = [form.format(7000.25 + mark, n=next(steps) if "{n}" in form else 0) for mark, form in enumerate(forms)]
    return "\n".join([*lines, ""])


def counted_in(warnings):
    total = 0
    for warning in warnings:
        if found := re.search(r"passed over, (\d+) in all", warning):
            total += int(found[1])
        elif found := re.search(r"line (\d+)(?: to line (\d+))?.* left out", warning):
            total += int(found[2] or found[1]) - int(found[1]) + 1
    return total


@settings(max_examples=300, deadline=None, derandomize=True)
@given(logs(), st.sampled_from([None, None, "all"]))
def test_every_line_with_numbers_is_accounted_for(text, block):
    try:
        table = table_of(text, block=block)
    except Refused:
        event("refused")
        return
    marks = {float(mark) for mark in re.findall(r"7\d{3}\.25", text)}
    words = " ".join(word for column in table.columns for word in (column.name, *column.labels))
    cells = [
        *np.concatenate([column.values for column in table.columns]),
        *map(float, re.findall(r"7\d{3}\.25", words)),
    ]
    absent = marks - set(cells)
    event("some lines passed over" if absent else "all read")
    assert counted_in(table.warnings) >= len(absent)
    assert absent or not any("passed over" in warning for warning in table.warnings)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.sampled_from(["MEAS: {} {}", "sweep= {} E= {}", "sweep={} E={}", "{} F= {}", "sweep = {}\nE = {} T = 2"]),
    st.dictionaries(st.integers(0, 30), st.sampled_from(PROSE[:4] + WORDS), max_size=6),
    st.integers(1, 30),
)
def test_no_interruption_or_restart_loses_a_marked_row(form, interruptions, restart):
    values = [n + 0.25 for n in range(30)]
    lines = [
        interruptions.get(n, "#").format(n + 0.5) + "\n" + form.format(n % restart, value)
        for n, value in enumerate(values)
    ]
    table = table_of("\n".join([*lines, ""]))
    assert values in [column.values.tolist() for column in table.columns]
    assert counted_in(table.warnings) == sum("{}" in text for n, text in interruptions.items() if n < 30)
