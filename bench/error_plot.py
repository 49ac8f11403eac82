"""Plots error against time for ilattice and its peers, on max-calls of 2, 3 and 5 assets.

Usage: python bench/error_plot.py [-o docs/images/error-against-time.png]
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

import cases
import measure
import peers

OUTPUT = Path(__file__).resolve().parents[1] / "docs" / "images" / "error-against-time.png"

TOLERANCES = (1e-2, 1e-3, 3e-4, 1.5e-4)
FINEST = 1e-4  # for a case whose true price is not known
WIDTH, ERROR = "ilattice: half-width of the 95% interval", "ilattice: error"
GRIDS, QUANTLIB, NUMPY = (
    "QuantLib finite differences",
    "QuantLib Monte Carlo",
    "NumPy Longstaff-Schwartz",
)
STYLES = {
    WIDTH: {"color": "#0072b2", "marker": "o", "linewidth": 2.2},
    ERROR: {"color": "#0072b2", "marker": "o", "linestyle": ":", "markerfacecolor": "white"},
    GRIDS: {"color": "#009e73", "marker": "s"},
    QUANTLIB: {"color": "#d55e00", "marker": "^"},
    NUMPY: {"color": "#cc79a7", "marker": "D", "markersize": 5},
}


def _samples(*counts):
    return [{"n_samples": n, "n_calibration": n // 5} for n in counts]


def _grids(steps_per_point, *counts):
    return [{"n_points": n, "n_steps": round(steps_per_point * n)} for n in counts]


_NUMPY = peers.longstaff_schwartz, _samples(5000, 25_000, 100_000, 200_000)
# Cheapest first. QuantLib's runs are few, as they take most of the time.
RUNS = {
    "max-call-2-s100": {
        GRIDS: (peers.quantlib_fd2d, _grids(0.7, 50, 100, 200, 300)),
        QUANTLIB: (peers.quantlib_monte_carlo, _samples(2500, 10_000, 40_000)),
        NUMPY: _NUMPY,
    },
    "max-call-3-s100": {
        GRIDS: (peers.quantlib_fdndim, _grids(0.675, 20, 40, 80)),
        QUANTLIB: (peers.quantlib_monte_carlo, _samples(2500, 10_000, 40_000)),
        NUMPY: _NUMPY,
    },
    "max-call-5": {
        QUANTLIB: (peers.quantlib_monte_carlo, _samples(2500, 15_000, 100_000)),
        NUMPY: _NUMPY,
    },
}


def truth_of(key, small):
    """The price to measure errors from, its accuracy, and where it comes from."""
    case = cases.CASES[key]
    if "value" in case:
        return case["value"], case["accuracy"], "dense grid"
    # The published interval is wider than the errors to be shown. This seed is used nowhere else.
    rtol = 0.01 if small else FINEST
    result = measure.price(case, rtol=rtol, seed=1)
    if fault := measure.flaw(case, [result]):
        sys.exit(f"{key}: {fault}")
    low, high = result.interval
    return result.price, (high - low) / 2, f"ilattice at rtol={rtol:g}"


def curves_of(key, truth, small):
    """Points (seconds, error) by curve."""
    curves = {WIDTH: [], ERROR: []}
    for rtol in TOLERANCES[: 1 if small else None]:
        watch = measure.timed(measure.price, key, rtol=rtol)
        low, high = watch.result.interval
        curves[WIDTH].append((watch.seconds, (high - low) / 2))
        curves[ERROR].append((watch.seconds, abs(watch.result.price - truth)))
    for name, (engine, sizes) in RUNS[key].items():
        watches = [measure.timed(engine, key, **size) for size in sizes[: 1 if small else None]]
        curves[name] = [(watch.seconds, abs(watch.result.price - truth)) for watch in watches]
    return curves


def draw(axes, key, small):
    truth, accuracy, source = truth_of(key, small)
    for name, points in curves_of(key, truth, small).items():
        # An error under the reference's own cannot be told from it.
        percents = [100 * max(error, accuracy) / truth for _, error in points]
        axes.loglog([seconds for seconds, _ in points], percents, label=name, **STYLES[name])
    axes.axhspan(
        1e-9, 100 * accuracy / truth, color="0.92", label="within the reference's accuracy"
    )
    title = f"{cases.CASES[key]['n_assets']} assets\nreference {truth:.4f} ({source})"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel="seconds", ylim=(4e-4, 8))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}%"))
    axes.grid(color="0.85", linewidth=0.6)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=OUTPUT)
    parser.add_argument(
        "--small", action="store_true", help="one point a curve, to check the script"
    )
    args = parser.parse_args(arguments)
    measure.price("max-call-2-s100", rtol=0.1)  # starts the threads
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    panels = figure.subplots(1, len(RUNS), sharex=True, sharey=True)
    for axes, key in zip(panels, RUNS, strict=True):
        draw(axes, key, args.small)
    panels[0].set_ylabel("error, as a share of the price")
    figure.suptitle(
        f"Bermudan max-call, 9 dates; one run a point, ilattice on {measure.N_THREADS} threads"
    )
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output, dpi=120)
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
