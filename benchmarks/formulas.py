"""How long formulas take, on one core: python -m benchmarks.formulas"""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bootfit.schema.formula import Name, Operation, parse
from bootfit_stats.algebra.derivatives import derivative, gradient
from bootfit_stats.algebra.graph import Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.kernels.instructions import Op

MODELS = {
    "Tc + A/x^w": ("Tc", "A", "w"),
    "A*exp(-k*x)*cos(w*x + p)": ("A", "k", "w", "p"),
    "A*g^2 / ((x - c)^2 + g^2) + B + C*x": ("A", "g", "c", "B", "C"),
    "a^2*exp(-exp(d)*x) + b^2*exp(-(exp(d) + exp(f))*x) + c^2*exp(-(exp(d) + exp(f) + exp(g))*x)": tuple("abcdfg"),
}


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return min(times)


def program_of(text: str, lanes: Sequence[str], settings: Sequence[str] = (), *, slopes: bool = False) -> Program:
    graph = Graph()

    def resolve(name: Name | Operation) -> int:
        assert isinstance(name, Name)
        return graph.input(name.name)

    node, inputs = graph.add(parse(text, "model").root, resolve), [graph.input(name) for name in lanes]
    outputs = [node, *(derivative(graph, node, by) for by in inputs if slopes)]
    return Program(graph, outputs, inputs, [graph.input(name) for name in settings], quick=True)


def models() -> None:
    print("A model and its derivatives at 32 points x 256 replicas, in ns for a point and replica")
    for text, names in MODELS.items():
        program = program_of(text, names, ["x"], slopes=True)
        lanes, points = np.random.default_rng(0).uniform(0.5, 1, (len(names), 256)), np.linspace(1, 9, 32)[None]
        work = partial(program.grid, lanes, points, np.empty((1 + len(names), 32, 256)))
        interpreted, compiling, compiled = seconds(work), seconds(program.compile, 1), seconds(work)
        scale = 1e9 / (32 * 256)
        print(
            f"  interpreted {interpreted * scale:5.2f}, compiled {compiled * scale:5.2f} (in {compiling * 1e3:.0f} ms),"
            f" estimated {program.cost:5.2f}: {text}"
        )


def searches() -> None:
    rng = np.random.default_rng(0)
    t = np.arange(10.0, 40.0)
    central = np.array([t, np.cosh(0.2 * (t - 48)) / np.cosh(0.2 * (t - 47))])
    lanes = np.repeat(central, 4000, axis=1)
    lanes[1] *= rng.normal(1, 0.005, lanes.shape[1])
    program = program_of("solve(cosh(m*(t - 48)) / cosh(m*(t - 47)) - ratio, m, 0.01, 5)", ["t", "ratio"])
    start = np.repeat(program.solutions(central), 4000, axis=1)
    followed, scanned = seconds(partial(program, lanes, start=start)), seconds(partial(program, lanes), 2)
    print(f"A cosh mass, 30 rows x 4,000 replicas: {followed * 1e3:.1f} ms from the central roots, ", end="")
    print(f"{scanned * 1e3:.0f} ms without")
    program = program_of("integral(u^4*exp(u) / (exp(u) - 1)^2, u, 0, z)", ["z"])
    ends = np.geomspace(1, 100, 20_000)[None]
    print(f"A Debye integral: {seconds(partial(program, ends)) / ends.size * 1e6:.2f} us")


def large_graph() -> None:
    def build() -> None:
        graph = Graph()
        inputs = [graph.input(row) for row in range(7001)]
        rows = [graph.apply(Op.LOG, graph.apply(Op.DIV, inputs[row], inputs[row + 1])) for row in range(7000)]
        slopes = [slope for node in (*rows, graph.total(rows)) for slope in gradient(graph, node).values()]
        Program(graph, [*rows, *slopes], inputs)(np.ones((len(inputs), 1)))

    print(f"7,000 quantities, their sum and all their derivatives, built and evaluated: {seconds(build, 1):.2f} s")


if __name__ == "__main__":
    models()
    searches()
    large_graph()
