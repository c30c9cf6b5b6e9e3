"""Synthetic data for each recipe of the cookbook, with the answers that it was made from.

A maker returns the columns of the recipe's file (or its files' texts, by name), and the true values. Those are keyed by
the subscripts that lead from a result to an estimate.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

MAKERS = {}


def recipe(*titles):
    def register(maker):
        MAKERS.update(dict.fromkeys(titles, maker))
        return maker

    return register


def grid(**axes):
    return dict(zip(axes, (one.ravel() for one in np.meshgrid(*axes.values(), indexing="ij")), strict=True))


def text_of(columns):
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return "\n".join(" ".join(map(str, row)) for row in (columns, *rows)) + "\n"


def measured(rng, means, configs=300, noise=0.02):
    """[config, ...], with relative noise that is correlated along the last axis."""
    return means * (1 + noise * lfilter([0.8], [1, -0.6], rng.normal(size=(configs, *np.shape(means)))))


def two_states(t):
    return np.exp(-0.4 * t) + 0.6 * np.exp(-1.6 * t)


@recipe("An effective mass and its plateau")
def wide_correlator(rng):
    lines = (" ".join(map(str, row)) + "\n" for row in measured(rng, two_states(np.arange(16))))
    return {"correlator.dat": "".join(lines)}, {("plateau", "M"): 0.4}


@recipe("Folding a periodic correlator")
def periodic_correlator(rng):
    t = np.arange(32)
    C = measured(rng, two_states(t) + two_states(32 - t))
    return grid(config=range(300), t=t) | {"C": C.ravel()}, {("ground", "M"): 0.4, ("effective", "m", 13): 0.4}


@recipe("Two states with priors", "An average over fit windows")
def correlator(rng):
    t = np.arange(16)
    return grid(config=range(300), t=t) | {"C": measured(rng, two_states(t)).ravel()}, {("M",): 0.4}


def pion(rng):
    """With M = 0.3, G = 0.5 and f = 0.1."""
    t = np.arange(16)
    PP, AP = (measured(rng, size * np.exp(-0.3 * t)).ravel() for size in (0.25 / 0.6, 0.025))
    return grid(config=range(300), t=t) | {"PP": PP, "AP": AP}


@recipe("Two correlators with one mass")
def decay_constant(rng):
    return pion(rng), {("M",): 0.3, ("f",): 0.1}


@recipe("The PCAC quark mass")
def quark_mass(rng):
    return pion(rng), {("plateau", "mq"): (0.06 * np.sinh(0.3) - 0.08 * (np.cosh(0.3) - 1)) / 2}


@recipe("Excited states from a matrix of correlators")
def correlator_matrix(rng):
    t, overlaps = np.arange(9), np.array([[1.0, 0.5], [0.4, -0.9]])
    means = np.einsum("in,jn,nt->ijt", overlaps, overlaps, np.exp(-np.outer([0.4, 0.7], t)))
    columns = grid(config=range(200), i=[0, 1], j=[0, 1], t=t) | {"C": measured(rng, means, 200).ravel()}
    return columns, {("energies", "E", 0): 0.4, ("energies", "E", 1): 0.7}


@recipe("The static potential and the Sommer scale")
def wilson_loops(rng):
    r, t = np.arange(1, 8), np.arange(1, 6)
    W = measured(rng, 0.9 * np.exp(-np.outer(0.6 - 0.26 / r + 0.05 * r, t)), 200)
    truths = {("cornell", "sigma"): 0.05, ("cornell", "r0"): np.sqrt(1.39 / 0.05)}
    return grid(config=range(200), r=r, t=t) | {"W": W.ravel()}, truths


@recipe("The gradient-flow scale")
def gradient_flow(rng):
    t = np.arange(20, 37) / 10
    E = measured(rng, 0.3 * (t / 2.75) ** 1.1 / t**2, noise=0.003) * rng.normal(1, 0.05, (300, 1))
    return grid(config=range(300), t=t) | {"E": E.ravel()}, {("scale", "t0"): 2.75}


@recipe("A continuum limit")
def ensembles(rng):
    """The true spacings differ from those in the spec by their errors."""
    t, a = np.arange(4, 10), rng.normal([0.12, 0.09, 0.06, 0.045], [5e-4, 4e-4, 3e-4, 2e-4])
    C = [measured(rng, np.exp(-am * t), 300) for am in (770 + 4000 * a**2) * a / 197.327]
    columns = grid(ensemble=["coarse", "medium", "fine", "finest"], config=range(300), t=t)
    return columns | {"C": np.ravel(C)}, {("continuum", "M"): 770}


@recipe("Susceptibility, specific heat and Binder cumulant")
def runs_in_files(rng):
    """In the ordered phase, after a start that is far from equilibrium."""
    files, start = {}, np.exp(-np.arange(3000) / 20)
    for L, T in (8, 1.8), (8, 2.0), (16, 1.8), (16, 2.0):
        m = rng.choice([-1, 1], 3000) * rng.normal(0.8 - start, np.sqrt(0.4 * T) / L)
        files[f"L{L}_T{T}.dat"] = text_of({"m": m, "e": rng.normal(start - 1.7, np.sqrt(0.7) * T / L)})
    v = 0.8 / 16**2
    U = 1 - (0.8**4 + 6 * 0.8**2 * v + 3 * v**2) / (3 * (0.8**2 + v) ** 2)
    return files, {("chi", (8, 1.8)): 0.4, ("c", (16, 2.0)): 0.7, ("U", (16, 2.0)): U}


@recipe("An average with a sign")
def signs(rng):
    s = rng.choice([1, -1], 5000, p=[0.7, 0.3])
    return {"s": s, "E": rng.normal(np.where(s > 0, -2, -1), 0.5)}, {("energy",): (-1.4 + 0.3) / 0.4}


@recipe("A critical exponent")
def critical_sizes(rng):
    L = np.repeat([4, 6, 8, 12, 16, 24, 32, 64], 1000)
    chi = 1.5 * L ** (2 - 0.036) * (1 - 0.4 * L**-0.83)
    return {"L": L, "m": np.sqrt(chi / L**3 * rng.gamma(400, 1 / 400, len(L)))}, {("eta",): 0.036}


@recipe("Crossings of the Binder cumulant")
def binder_curves(rng):
    columns = grid(L=[4, 8, 16, 32, 64], T=np.linspace(2.24, 2.30, 13))
    L, T = columns.values()
    U = 0.61 - 0.03 * (T - 2.269) * L - 0.02 * L**-1.75
    return columns | {"U": rng.normal(U, 1e-4), "dU": 1e-4}, {("infinite", "Tc"): 2.269}


@recipe("A data collapse")
def scaling_form(rng):
    columns = grid(L=[8, 16, 32], T=np.linspace(2.2, 2.34, 13))
    L, T = columns.values()
    m = L**-0.125 * (1 - 0.5 * np.tanh(0.5 * (T - 2.269) * L))
    return columns | {"m": rng.normal(m, 0.002), "dm": 0.002}, {("Tc",): 2.269, ("nu",): 1, ("b",): 0.125}


@recipe("A peak between the simulated temperatures")
def two_level_systems(rng):
    """A hundred of them have Schottky's peak."""
    T = np.repeat([0.3, 0.36, 0.42, 0.5, 0.6], 4000)
    peak = minimize_scalar(lambda T: -((2 * T * np.cosh(0.5 / T)) ** -2), bounds=(0.3, 0.6))
    truths = {("peak", "Tpeak"): peak.x, ("peak", "height"): -peak.fun}
    return {"T": T, "E": rng.binomial(100, 1 / (1 + np.exp(1 / T)))}, truths


@recipe("A disorder average")
def overlaps(rng):
    """The size of q is uniform in (0.5, 1) between realisations, and varies by 10% in each."""
    q = rng.uniform(0.5, 1, (2, 60, 1)) * rng.normal(1, 0.1, (2, 60, 100)) * rng.choice([-1, 1], (2, 60, 100))
    q2, q4 = (1 - 0.5**3) / 1.5 * 1.01, (1 - 0.5**5) / 2.5 * 1.0603
    columns = grid(L=[4, 8], bonds=range(60), sweep=range(100)) | {"q": q.ravel()}
    return columns, {("disorder", "g", 8): (3 - q4 / q2**2) / 2}


@recipe("An order parameter that vanishes above a transition")
def order_parameter(rng):
    T = np.linspace(4.0, 4.7, 29)
    m = 1.5 * np.maximum(1 - T / 4.511, 0) ** 0.326
    return {"T": T, "m": rng.normal(m, 0.005), "dm": 0.005}, {("Tc",): 4.511, ("beta",): 0.326}


@recipe("Density and compressibility from a log")
def constant_pressure_log(rng):
    spread = np.sqrt(4.5e-10 * 1.380649e-23 * 300 * 30_000 / 1e-30)
    volumes = 30_000 + spread * lfilter([0.8], [1, -0.6], rng.normal(size=5000))
    lines = ["Info: TIMESTEP 2", "ETITLE: TS TEMP VOLUME"]
    for row, volume in enumerate(volumes):
        lines += [f"ENERGY: {100 * row} {rng.normal(300, 4):.2f} {volume:.2f}"]
        lines += ["TIMING: 0.5 s per step"] * (row % 50 == 0)
    return {"npt.log": "\n".join(lines) + "\n"}, {("density",): 1 / 30, ("kappa",): 4.5e-10}


@recipe("A diffusion constant")
def random_walks(rng):
    r2 = (rng.normal(0, np.sqrt(2 * 0.23), (1000, 10, 3)).cumsum(axis=1) ** 2).sum(axis=2)
    return grid(trajectory=range(1000), t=range(1, 11)) | {"r2": r2.ravel()}, {("D",): 0.23}


@recipe("Thermodynamic integration")
def stiffened_spring(rng):
    """H = (1 + lambda) x^2 / 2."""
    coupling = np.repeat(np.arange(11) / 10, 1000)
    return {"lambda": coupling, "dHdl": rng.normal(0, (1 + coupling) ** -0.5) ** 2 / 2}, {
        ("total", "dF"): np.log(2) / 2
    }


@recipe("Free-energy perturbation")
def gaussian_work(rng):
    window = np.repeat(np.arange(5), 1000)
    return {"window": window, "dU": rng.normal(window, 1.5)}, {("total", "F"): 10 - 5 * 1.5**2 / (2 * 2.494)}


@recipe("An activation energy")
def rates(rng):
    def law(T):
        return 2e8 * np.exp(-50 / (8.314462e-3 * T))

    T = np.linspace(290, 350, 10)
    columns = {"T": rng.normal(T, 0.3), "dT": 0.3, "k": law(T) * rng.normal(1, 0.02, 10), "dk": 0.02 * law(T)}
    return columns, {("Ea",): 50, ("predictions", 273.15): law(273.15)}


@recipe("A kink between two lines")
def cooling(rng):
    T = np.arange(250, 501, 10)
    v = 0.97 + np.where(T < 373, 2e-4, 6e-4) * (T - 373)
    return {"T": T, "v": rng.normal(v, 5e-4), "dv": 5e-4}, {("Tg",): 373, ("melt",): 6e-4}


@recipe("A lifetime from counts")
def lifetimes(rng):
    counts, edges = np.histogram(rng.exponential(2.5, 1000), np.arange(0, 25, 0.5))
    return {"t": edges[:-1] + 0.25, "n": counts}, {("tau",): 2.5}
