"""The networks from which generated models start. To add one, write a function and list it in NETWORKS."""

from collections.abc import Callable

from conformance.generated.description import Event, Reaction
from conformance.generated.draft import Draft
from conformance.generated.formulas import apply, formula, name


def gene(d: Draft) -> None:
    """Basal and self-activated production, perhaps in bursts."""
    x = d.species("X", d.pick(0, 0, 3, 8), 4)
    d.react([], [x], d.constant(0.3, 2), whole=d.chance(0.3))
    d.react([], [x] * d.pick(1, 1, 2, 3), d.constant(1, 4) * x**2 / (d.pick(4, 9, 25) + x**2), d.chance(0.5))
    d.react([x], [], d.constant(0.8, 1.5))
    if d.chance(0.4):
        d.react([x, x], [x] * d.pick(0, 1), d.constant(0.02, 0.3))
    d.model.cap = 90


def closed(d: Draft) -> None:
    """Random conversions of a fixed number of individuals, which often have several closed classes."""
    counts = [d.species(stem, d.random.randint(0, 4), 2) for stem in "XYZW"[: d.pick(2, 3, 3, 4)]]
    d.model.species["X"] = formula(d.random.randint(2, 5))
    while len(d.model.reactions) < len(counts) + d.pick(0, 1, 2):
        order = d.pick(1, 1, 2, 2, 2, 3)
        left, right = (sorted(d.random.choices(counts, k=order), key=str) for _ in range(2))
        if left != right:
            d.react(left, right, d.constant(0.3, 1.5) if order == 1 else d.constant(0.1, 0.6) / (order - 1))


def binding(d: Draft) -> None:
    """An enzyme or a dimer: conservation laws with unequal weights."""
    s, c = d.species("S", d.random.randint(4, 11), 5), d.species("C", d.pick(0, 1), 2)
    partner = d.pick(s, None)
    partner = d.species("E", d.random.randint(1, 3), 1) if partner is None else partner
    d.react([s, partner], [c], d.constant(0.1, 0.5))
    d.react([c], [s, partner], d.constant(0.3, 2))
    if d.chance(0.7):
        p = d.species("P", 0, 2)
        d.react([c], [p, partner], d.constant(0.3, 2))
        if d.chance(0.5):
            d.react([p], [s], d.constant(0.2, 1))


def game(d: Draft) -> None:
    """A Moran process or a cyclic game in a population of fixed size. Neutral ones have zero eigenvalues."""
    total = d.random.randint(6, 18)
    d.model.size = size = d.parameter(total, "M")
    x, y = d.species("X", total // 3, total // 3), d.species("Y", total // 3, total // 3)
    if d.chance(0.5):
        z = d.species("Z", size - x - y, total // 3)
        for winner, loser in ((x, y), (y, z), (z, x)):
            d.react([winner, loser], [winner, winner], d.pick(1, d.number(0.5, 2)) / size)
        d.model.targets.append(apply("==", x * y * z, 0))
        return
    d.model.species["Y"] = size - x
    d.react([x, y], [x, x], d.pick(formula(1), formula(1.001), 1 + d.constant(0.1, 1) * y / size) / size)
    d.react([x, y], [y, y], 1 / size)
    if d.chance(0.3):
        d.react([x], [y], d.constant(0.01, 0.2))
    d.model.targets.append(apply("==", y, 0))


def competition(d: Draft) -> None:
    """Two types that share a carrying capacity, neutrally or nearly so."""
    capacity = d.random.randint(3, 7)
    d.model.size = size = d.parameter(capacity, "K")
    x, y = (d.species(stem, d.random.randint(1, 4), capacity // 2) for stem in "XY")
    by_pairs = d.chance(0.5)
    for own, other in ((x, y), (y, x)):
        d.react([own], [own, own], d.pick(1, 1, 1.0001, d.number(0.8, 1.2)))
        if by_pairs:
            d.react([own, own], [own], (2 if d.model.kinetics == "combinatorial" else 1) / size)
            d.react([own, other], [other], d.pick(1, 1, d.number(0.5, 1.5)) / size)
        else:
            d.react([own], [], (x + y) / size)
    d.model.cap = 22 + 2 * capacity
    d.model.targets += [apply("==", y, 0), apply("==", x + y, 0)]


def logistic(d: Draft) -> None:
    """Extinction is certain, but may take astronomically long."""
    capacity = d.pick(5, 12, 40, 150)
    d.model.size = size = d.parameter(capacity, "K")
    x = d.species("X", d.pick(1, 3, capacity), capacity // 2)
    d.react([x], [x, x], d.constant(1, 1.5))
    d.react([x], [], d.constant(0.2, 0.6))
    d.react([x, x], [x], 1 / size)
    d.model.cap = 60 + 4 * capacity
    d.model.targets.append(apply("==", x, 0))


def branching(d: Draft) -> None:
    """Linear births and deaths, which may escape for ever."""
    x = d.species("X", d.random.randint(1, 4), 4)
    d.react([x], [x, x], d.pick(d.number(0.1, 0.3), d.number(0.7, 0.9)))
    d.react([x], [], d.constant(0.4, 0.5))
    d.model.cap = 400
    d.model.targets.append(apply("==", x, 0))


def distant_well(d: Draft) -> None:
    """A second stable state far from the start, which very little probability leaks towards."""
    threshold, x = d.pick(300, 1000, 1000), d.species("X", 2, 5)
    d.react([x], [x, x], 0.85 + 0.8 * x**4 / (x**4 + threshold**4))
    d.react([x], [], 1 + x / (5 * threshold))
    if has_immigration := d.chance(0.5):
        d.react([], [x], d.number(0.5, 2))
    d.model.targets.append(x >= 2 * threshold if has_immigration else apply("==", x, 0))
    d.model.cap = 4 * threshold + 300


def trough(d: Draft) -> None:
    """A treatment that takes the mean field far below any absolute tolerance, from where it comes back."""
    x, dose, until = d.species("X", 3, 3), d.parameter(0, "dose"), d.model.until
    d.react([x], [x, x], 60 / until)
    d.react([x, x], [x], 15 / until)
    d.react([x], [], dose * x, whole=True)
    for eighths, value in ((1, d.number(300, 380) / until), (2, 0)):
        d.model.events.append(Event(formula(until * eighths / 8), True, ((dose, formula(value)),)))


def arrivals(d: Draft) -> None:
    """A count that only grows, and may step over a target that comes round again much later."""
    x = d.species("X", 0, 3)
    d.react([], [x], d.constant(1, 3))
    d.react([], [x, x], d.constant(0.03, 0.06))
    period = d.pick(7, 60, 700)
    d.model.cap = 10 * period + 100
    d.model.targets.append(apply("==", apply("mod", x, period), 3))


def open_network(d: Draft) -> None:
    """Inflow, outflow, and random reactions that multiply nothing."""
    counts = [d.species(stem, d.random.randint(0, 4), 2) for stem in "XY"]
    d.react([], counts[:1], d.constant(0.5, 2))
    d.react(counts[:1], counts[1:], d.constant(0.8, 1.5))
    d.react(counts[1:], [], d.constant(0.8, 1.5))
    for _ in range(d.pick(0, 1, 2, 3)):
        left = sorted(d.random.choices(counts, k=d.pick(1, 2, 2, 3)), key=str)
        right = sorted(d.random.choices(counts, k=d.random.randint(0, len(left))), key=str)
        if left != right:
            d.react(left, right, d.constant(0.05, 0.4))
    d.model.cap = 30


def catalysis(d: Draft) -> None:
    """Production that is quadratic in counts which it does not use up."""
    a, c = d.species("A", d.pick(0, 1), 1), d.species("C", 0, 1)
    d.react([], [a], d.constant(0.3, 0.8))
    d.react([a], [], 1)
    d.react([a, a], [a, a, c], d.constant(0.05, 0.15))
    d.react([c], [], d.constant(1.5, 2.5))
    d.model.cap = 36


def epidemic(d: Draft) -> None:
    """Infection with recovery, with loss of immunity or with births and deaths. Nobody may be infected."""
    s, i = d.species("S", d.random.randint(4, 10), 5), d.species("I", d.pick(0, 1, 1, 2), 2)
    if d.chance(0.5):
        r = d.species("R", 0, 3)
        d.react([s, i], [i, i], d.constant(1.5, 3) / (s + i + r))
        d.react([i], [r], d.constant(0.5, 1))
        if d.chance(0.5):
            d.react([r], [s], d.constant(0.2, 1))
    else:
        d.react([s, i], [i, i], d.constant(0.2, 0.6))
        d.react([], [s], d.constant(1, 2))
        d.react([s], [], 0.5)
        d.react([i], [], d.constant(0.8, 1.2))
        d.model.cap = 34
    d.model.targets += [i >= 6, apply("==", i, 0)]


def family(d: Draft) -> None:
    """Types on a ring that replace each other, written with loops."""
    n, i, j = d.pick(2, 3, 3, 4), name("i"), name("j")
    d.model.species["N"] = [formula(d.random.randint(1, 6 - n)) for _ in range(n)]
    d.model.parameters["A"] = [[formula(d.number(0.1, 0.9)) for _ in range(n)] for _ in range(n)]
    d.typical |= {apply("member", k, label="N"): 2 for k in range(1, n + 1)}
    own, other, beside = (apply("member", index, label="N") for index in (i, j, apply("mod", i, n) + 1))
    rate = apply("member", i, j, label="A") / apply(
        "sum", apply("member", name("m"), label="N"), n, label="m"
    )
    pairs = (("i", n), ("j", n))
    d.model.reactions.append(Reaction((own, other), (own, own), rate, False, pairs, apply("!=", i, j)))
    if d.chance(0.6):
        d.model.reactions.append(Reaction((own,), (beside,), d.constant(0.1, 0.6) * i, loops=pairs[:1]))


# Each with its weight.
NETWORKS: dict[Callable[[Draft], None], float] = {
    gene: 4,
    closed: 5,
    binding: 2,
    game: 3,
    competition: 2,
    logistic: 1.5,
    branching: 1,
    distant_well: 1,
    trough: 0.4,
    arrivals: 0.5,
    open_network: 2,
    catalysis: 0.5,
    epidemic: 2,
    family: 1.5,
}
