"""Effective draws per CPU second, beside pyPESTO's samplers on AMICI.

Both sides begin at the same optimum and have the same posterior, without the problem's priors. The
figure is the least effective sample size, of the bulk and of the tails of all parameters, divided
by the CPU time with the warm-up. Neither side's imports and compilation count. Each of pyPESTO's
samplers runs one long chain, or one ensemble, for a fixed time, and loses its first quarter.
"""

import contextlib
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import sensifit
from common import hardware, parser, print_header, print_row, problem_yaml
from peer import Peer
from sensifit.uncertainty.sampling.libraries import diagnostics_of, library

#: Our draws for each of four chains, and the CPU seconds for each of the peer's samplers.
BUDGETS = {"Boehm": (1000, 45), "Bruno": (1000, 30), "Blasi": (1000, 30)}
PEER_SAMPLERS = ("adaptive Metropolis", "adaptive parallel tempering", "emcee")


def measured(draws: np.ndarray, seconds: float) -> tuple[int, float, float, float, float]:
    """Of draws by chain, draw and parameter. A parameter that never moved is worth one draw."""
    found = diagnostics_of(draws)
    least = float(np.nan_to_num(found[:, :2], nan=1).min())
    return draws[..., 0].size, seconds, least, float(found[:, 2].max()), least / seconds


def compare(name: str, peer: Peer | None, folder: Path) -> None:
    n_draws, peer_seconds = BUDGETS.get(name, (1000, 60))
    problem = sensifit.load(problem_yaml(name), priors=False)
    result = sensifit.fit(problem, starts="nominal", n_starts=10, seed=0, workers=1)
    rows = {}
    if peer:
        peer.call("load", path=str(problem_yaml(name)), cold=False)
        for method in PEER_SAMPLERS:
            path = folder / "draws.npy"
            arguments = {"x": result.x.tolist(), "seconds": peer_seconds, "path": str(path)}
            seconds = peer.call("sample", method=method, **arguments)
            draws = np.load(path)
            rows[method] = measured(draws[:, draws.shape[1] // 4 :], seconds)
    best = max((row[-1] for row in rows.values()), default=np.nan)

    start = time.process_time()
    posterior = sensifit.sample(result, draws=n_draws, seed=0, workers=1)
    ours = measured(posterior.array, time.process_time() - start)
    n_divergences = posterior.chains["n_divergences"].sum()
    rows[f"sensifit's NUTS, {n_divergences} divergences"] = ours
    for method, (*counts, r_hat, rate) in rows.items():
        print_row(name, method, *counts, f"{r_hat:.3f}", rate, rate / best)


def main() -> None:
    arguments = parser(__doc__, tuple(BUDGETS))
    arguments.add_argument("--no-peer", action="store_true", help="run only our sampler")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    versions = (f"{name} {library(name).__version__}" for name in ("nutpie", "arviz"))
    print(hardware(), *versions, sep=", ")
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        peer = None if options.no_peer else stack.enter_context(Peer())
        if peer:
            print(peer.call("versions"))
        titles = ("Draws", "CPU (s)", "Least ESS", "R-hat", "ESS / s", "Times pyPESTO's best")
        print_header("Problem", "Sampler", *titles)
        for name in options.problems:
            compare(name, peer, Path(folder))


if __name__ == "__main__":
    main()
