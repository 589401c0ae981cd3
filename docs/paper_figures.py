"""The figures of Huang, Hauert and Traulsen (2015). Usage: python paper_figures.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import reactdsl

COLOURS = ("#0072B2", "#D55E00", "#009E73")


def draw_run(axes, model, seed, alpha=1.0, **options):
    """One exact run in colour, and the mean field in black."""
    run = model.simulate(points=1001, seed=seed, **options).isel(run=0)
    field = model.simulate(points=1001, method="ode", **options)
    for name, colour in zip(model.species, COLOURS, strict=False):
        axes.plot(run["time"], run[name], color=colour, alpha=alpha, lw=1, label=name if alpha == 1 else None)
        axes.plot(field["time"], field[name], color="black", lw=1)
    axes.set(xlabel="time", ylabel="individuals", xlim=(0, run["time"][-1]))


def draw_outcomes(panels, model, outcomes, until):
    """For each outcome, the first seed whose run ends in it."""
    for axes, (title, ends_so) in zip(panels, outcomes.items(), strict=True):
        ends = (model.simulate(until, seed=seed, keep="final") for seed in range(1000))
        draw_run(axes, model, next(end.attrs["seed"] for end in ends if ends_so(end)), until=until)
        axes.set_title(title)
    axes.legend(frameon=False, loc="center right")


def figure_1(figure):
    for axes, name in zip(
        figure.subplots(1, 3, sharey=True), ("dominance", "coexistence", "coordination"), strict=True
    ):
        draw_run(axes, reactdsl.load(name), seed=1, alpha=0.4, until=60)
        draw_run(axes, reactdsl.load(name).with_values(X=1000, Y=1000), seed=1, until=60)
        axes.set_title(name)
    axes.legend(frameon=False)


def figure_2(figure):
    model, panels = reactdsl.load("extinction"), figure.subplot_mosaic("abc;ddd")
    outcomes = {
        "X takes over": lambda end: end["X"] > 0 and end["Y"] == 0,
        "X is lost": lambda end: end["X"] == 0 and end["Y"] > 0,
        "both are lost": lambda end: end["N"] == 0 and end["n_events"] > 300,
    }
    draw_outcomes([panels[key] for key in "abc"], model, outcomes, until=100)
    for size in (100, 250, 500, 1000, 2000):
        sized = model.with_values(M=size)
        extinct = (sized.simulate(runs=10**5, seed=1, points=26)["N"] == 0).mean("run")
        exact = sized.passage("N == 0", until=100, rtol=1e-4).curve["probability"]
        (dots,) = panels["d"].plot(extinct["time"], extinct, "o", ms=4, label=f"M = {size}")
        panels["d"].plot(exact["time"], exact, color=dots.get_color(), lw=1)
    panels["d"].set(
        xlabel="time",
        ylabel="probability of extinction",
        title="10⁵ runs (dots) and the master equation (lines)",
    )
    panels["d"].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def figure_3(figure):
    model, panels = reactdsl.load("fluctuations"), figure.subplot_mosaic("abc;ddd")
    outcomes = {
        "X is lost": lambda end: end["X"] == 0 and end["Y"] > 0,
        "Y is lost": lambda end: end["X"] > 0 and end["Y"] == 0,
        "both are lost": lambda end: end["N"] == 0,
    }
    draw_outcomes([panels[key] for key in "abc"], model, outcomes, until=500)
    sizes, simulated, predicted = 2000 * 2 ** np.arange(7), [], []
    for size in sizes:
        (rest,) = model.with_values(M=size).derive("lna").stationary
        at_rest = model.with_values(rest.state, M=size).simulate(600, runs=500, seed=1, round_counts=True)
        settled = at_rest[["X", "Y"]].sel(time=slice(200, None))
        simulated.append(settled.where(settled["X"] * settled["Y"] > 0).std().to_dataarray())
        predicted.append([float(rest.covariance[i, i]) ** 0.5 for i in range(2)])
    for i, name in enumerate("XY"):
        panels["d"].loglog(sizes, np.array(simulated)[:, i], "o", color=COLOURS[i], label=name)
        panels["d"].loglog(sizes, np.array(predicted)[:, i], color=COLOURS[i], lw=1)
    title = "runs in which both types live (dots) and the linear-noise approximation (lines)"
    panels["d"].set(xlabel="M", ylabel="standard deviation", title=title)
    panels["d"].legend(frameon=False)


def cyclic(figure):
    axes = figure.subplots()
    draw_run(axes, reactdsl.load("cyclic"), seed=1)
    figure.legend(frameon=False, loc="outside right center")


def main(folder):
    for draw, height in ((figure_1, 3.2), (figure_2, 6), (figure_3, 6), (cyclic, 3.6)):
        figure = Figure(figsize=(10, height), layout="constrained")
        draw(figure)
        figure.savefig(Path(folder) / f"{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else ".")
