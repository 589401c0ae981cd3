"""Structured populations: large networks whose rates are not constant."""

_LATTICE = """
param L = {side}, w = 0.01, b = 6, c = 1
func up(i) = mod(i, L) + 1
func dn(i) = mod(i - 2, L) + 1
for i in 1..L, j in 1..L: species C[i,j] = {start}
for i in 1..L, j in 1..L: species D[i,j] = 1 - C[i,j]
observe coop = sum(C[i,j] for i in 1..L, j in 1..L)
stop fixed when coop == L^2
stop lost when coop == 0
"""
_NEIGHBOURS = ("up(i),j", "dn(i),j", "i,up(j)", "i,dn(j)")
ONE_MUTANT, MIXED = "(i == 1 and j == 1)", "mod(i*i + 3*j + floor(j*j/3), 2)"


def _around(term: str) -> str:
    return "(" + " + ".join(term.replace("#", site) for site in _NEIGHBOURS) + ")"


def _lattice(side: int, start: str, each_site: list[str], *others: str) -> str:
    lines = [*(f"for i in 1..L, j in 1..L: {line}" for line in each_site), *others]
    return _LATTICE.format(side=side, start=start) + "\n".join(lines) + "\n"


def death_birth(side: int, start: str, benefit: str = "b") -> str:
    """Ohtsuki, Hauert, Lieberman and Nowak (2006), on a torus."""
    each_site = [
        f"let f[i,j] = 1 - w + w*({benefit}*{_around('C[#]')} - 4*c*C[i,j])",
        f"let F[i,j] = {_around('f[#]')}",
        f"D[i,j] -> C[i,j] @ {_around('C[#]*f[#]')}/F[i,j]",
        f"C[i,j] -> D[i,j] @ {_around('D[#]*f[#]')}/F[i,j]",
    ]
    return _lattice(side, start, each_site)


def birth_death(side: int) -> str:
    """The fitness of the whole population is in every rate."""
    each_site = [
        f"let f[i,j] = 1 - w + w*(b*{_around('C[#]')} - 4*c*C[i,j])",
        f"D[i,j] -> C[i,j] @ L^2*{_around('C[#]*f[#]')}/(4*fitness)",
        f"C[i,j] -> D[i,j] @ L^2*{_around('D[#]*f[#]')}/(4*fitness)",
    ]
    return _lattice(side, MIXED, each_site, "let fitness = sum(f[i,j] for i in 1..L, j in 1..L)")


def fermi(side: int) -> str:
    """Imitation of a neighbour, with a subsidy that a trigger turns on."""
    each_site = [
        f"let p[i,j] = b*{_around('C[#]')} - 4*(c - aid)*C[i,j]",
        f"D[i,j] -> C[i,j] @ {_around('C[#]/(1 + exp(w*(p[i,j] - p[#])))')}/4",
        f"C[i,j] -> D[i,j] @ {_around('D[#]/(1 + exp(w*(p[i,j] - p[#])))')}/4",
    ]
    triggers = "param aid = 0", "when coop < 0.4*L^2: aid = 2", "when coop > 0.6*L^2: aid = 0"
    return _lattice(side, MIXED, each_site, *triggers)


def circulant_game(sites: int, degree: int) -> str:
    """Death and birth on a regular graph, with exponential fitness."""
    return f"""
        param n = {sites}, k = {degree // 2}
        func near(i, d) = mod(i - 1 + d*abs(d), n) + 1
        for i in 1..n: species C[i] = mod(floor(i*i/7), 2)
        for i in 1..n: species D[i] = 1 - C[i]
        for i in 1..n: let f[i] = exp(0.01*(3*sum(C[near(i, d)] for d in -k..k if d != 0)/k - C[i]))
        for i in 1..n: let F[i] = sum(f[near(i, d)] for d in -k..k if d != 0)
        for i in 1..n: D[i] -> C[i] @ sum(C[near(i, d)]*f[near(i, d)] for d in -k..k if d != 0)/F[i]
        for i in 1..n: C[i] -> D[i] @ sum(D[near(i, d)]*f[near(i, d)] for d in -k..k if d != 0)/F[i]
        stop lost when sum(C[i] for i in 1..n) == 0
    """


def patches(count: int, additions: str = "", growth: str = "1") -> str:
    """Prey and predators that tire of eating, on a ring."""
    return f"""
        param n = {count}
        species X[1..n] = 60, Y[1..n] = 30
        for i in 1..n: X[i] -> 2 X[i] @ {growth}
        for i in 1..n: 2 X[i] -> X[i] @ 0.01
        for i in 1..n: X[i] + Y[i] -> 2 Y[i] @ 0.02/(1 + 0.01*X[i])
        for i in 1..n: Y[i] -> 0 @ 0.6
        for i in 1..n: X[i] <-> X[mod(i, n) + 1] @ 0.1, 0.1
        for i in 1..n: Y[i] -> Y[mod(i, n) + 1] @ 0.2/(1 + (X[i]/40)^2)
        stop gone when sum(Y[i] for i in 1..n) == 0
        {additions}
    """


def ages(count: int, size: int, additions: str = "", season: str = "1") -> str:
    """An epidemic with a contact matrix, in which immunity wanes."""
    return f"""
        param n = {count}, beta = 0.6
        for i in 1..n, j in 1..n: param contact[i,j] = (0.5 + 4*exp(-abs(i - j)/3))/(n/2 + 20)
        species S[1..n] = {size}, E[1..n] = 0, I[1..n] = {size // 50}, R[1..n] = 0
        for i in 1..n: let N[i] = S[i] + E[i] + I[i] + R[i]
        for i in 1..n: let force[i] = beta*{season}*sum(contact[i,j]*I[j]/N[j] for j in 1..n)
        for i in 1..n: S[i] -> E[i] @ force[i]
        for i in 1..n: E[i] -> I[i] @ 0.3
        for i in 1..n: I[i] -> R[i] @ 0.2
        for i in 1..n: R[i] -> S[i] @ 0.02
        for i in 1..n - 1: S[i] -> S[i + 1] @ 0.0005
        for i in 1..n - 1: R[i] -> R[i + 1] @ 0.0005
        observe infected = sum(I[i] for i in 1..n)
        stop over when infected + sum(E[i] for i in 1..n) == 0
        {additions}
    """
