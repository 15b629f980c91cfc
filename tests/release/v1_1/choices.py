"""The sampler that release 1.1.0 chose for a process, a mesh, a method and an extreme.

Two samplers of one law draw different paths from one seed, so the choice is a part of what a seed
means. It is read from the plan that `tl.create_run` stores. A few draws are pinned beside it, for
what the kinds do not show, such as the order of the parts and the shortest stick.

No call here took that release more than 3 s to set up. A slower one may change its sampler.
"""

import itertools
import math
from functools import partial

import zarr
from zarr.storage import MemoryStore

import tlevy_dask as tl
from tests.release.calls import LONG, SEED, SHORT, plain
from tests.release.v1_1.meshes import FEW_LENGTHS, MANY_LENGTHS, spread, with_lengths
from tests.release.v1_1.processes import LEVY, REVERTING, SPECIAL

TABLES = "grid", "quantile_grid", "surface"  # whose sizes may differ from machine to machine
WHOLE_NUMBERS = "pieces", "dim", "first_octave"


def tree(nodes, place=-1):
    """A stored sampler as text, such as ``linear(tilted(stable, pieces=2), normal)``."""
    node, parts = nodes[place], []
    for field, value in sorted(node.items()):
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict) and "node" in item:
                if nodes[item["node"]]["kind"] not in TABLES:
                    label = f"{field}=" if field in ("short", "long") else ""
                    parts.append(label + tree(nodes, item["node"]))
            elif field in WHOLE_NUMBERS:
                parts.append(f"{field}={item}")
            elif field == "cut":  # the length at which a range changes its sampler
                parts.append(f"cut={item:.12e}")
    return node["kind"] + (f"({', '.join(parts)})" if parts else "")


def choice(process, **arguments):
    store, arguments = MemoryStore(), {"n_paths": 2, "seed": SEED} | arguments
    try:
        tl.create_run(process, store, variables=["value"], **arguments)
    except ValueError:
        return {"samplers": "refused"}
    plan = zarr.open_group(store, path="tlevy/plan", mode="r").attrs
    trees = itertools.groupby(tree(sampler["nodes"]) for sampler in plan["samplers"])
    ds = tl.simulate(process, **arguments)
    drawn = ds[[name for name in ("value", "high", "low") if name in ds]]
    drawn = drawn.compute(scheduler="synchronous").isel(time=[-2, -1])
    return {
        "samplers": "; ".join(f"{len(list(same))} x {text}" for text, same in trees),
        "start": tree(plan["origin"]["nodes"]) if "origin" in plan else "fixed",
        "method": ds.attrs["method"],
        **{name: plain(drawn[name]) for name in drawn},
    }


def choice_at(process, eta_dt, **arguments):
    """The choice for steps whose lengths are these multiples of 1 / eta."""
    return choice(process, **with_lengths(*(x / process.eta for x in eta_dt)), **arguments)


def choice_across(process, eta_dt, **arguments):
    """The choice for many lengths, between these two multiples of 1 / eta."""
    return choice(process, **spread(40, *(x / process.eta for x in eta_dt)), **arguments)


def around(*thresholds):
    return [factor * threshold for threshold in thresholds for factor in (0.998, 1.002)]


def even(dt):
    return {"n_steps": 2, "dt": dt}


# One process for each way in which a sampler is chosen.
GRIDLESS = "brownian", "stable", "gamma", "nig", "isotropic"
TEMPERED = "tweedie", "cgmy", "normal", "power"
TYPICAL = *GRIDLESS, *TEMPERED, "merton", "sum", "factors"
EARLIER = (
    *("stable, alpha=1", "cgmy, Y=0", "cgmy, Y=1.5", "classical", "rapid", "p-tempered"),
    *("normal, alpha=0", "normal, original", "own, diffusion", "own, pure jumps"),
    *("tempered stable", "tempered nig", "factors, projected", "rays", "radial", "relativistic"),
    "normal plane",
)
EVERY_LEVY = list(dict.fromkeys([*TYPICAL, *EARLIER, *LEVY]))
TURNING = "brownian", "stable", "nig", "cgmy", "merton", "variance gamma"
MOST_ETA_DT = 1e6 / math.e  # rejection takes e eta dt proposals a draw, and may take a million

# For each call: its function, and the names of the processes.
ASKED = {
    "short": (partial(choice, **even(SHORT)), [*TYPICAL, "reverting, nig"]),
    "long": (partial(choice, **even(LONG)), [*TYPICAL, "reverting, nig"]),
    "few lengths, auto": (partial(choice, **FEW_LENGTHS), [*EVERY_LEVY, *REVERTING, *SPECIAL]),
    **{
        f"few lengths, {method}": (
            partial(choice, **FEW_LENGTHS, method=method),
            [*EVERY_LEVY, "reverting, brownian", "reverting, poisson"],
        )
        for method in ("rejection", "inversion")
    },
    "many lengths, auto": (
        partial(choice, **MANY_LENGTHS),
        [
            *GRIDLESS,
            *TEMPERED,
            *("variance gamma", "poisson", "claims", "cgmy, Y=1.5", "factors", "rays", "multiple"),
            *("normal plane", "reverting, poisson", "reverting, stable", "reverting, tiny alpha"),
            *("tweedie, tiny alpha", "sum, in space", "sum, of lattices"),
        ],
    ),
    "many lengths, rejection": (
        partial(choice, **MANY_LENGTHS, method="rejection"),
        ["brownian", "stable", "gamma", "nig", "tweedie", "normal", "reverting, brownian"],
    ),
    "many lengths, inversion": (
        partial(choice, **MANY_LENGTHS, method="inversion"),
        [
            "brownian",
            "stable",
            "gamma",
            "nig",
            "tweedie",
            "normal",
            "reverting, brownian",
            "radial",
        ],
    ),
    "short, high": (
        partial(choice, **even(SHORT), extreme="high"),
        [
            *TURNING,
            *("gamma", "tweedie", "poisson", "claims", "kou", "normal", "power"),
            *("cgmy, Y<0", "sum, surplus", "sum, of gammas", "own, diffusion", "multiple"),
            *("brownian, drift only", "factors", "reverting, nig"),
        ],
    ),
    "long, low": (partial(choice, **even(LONG), extreme="low"), [*TURNING, "tweedie"]),
    "few lengths, low": (partial(choice, **FEW_LENGTHS, extreme="low"), ["brownian", "nig"]),
    "many lengths, high": (
        partial(choice, **MANY_LENGTHS, extreme="high"),
        ["brownian", "gamma", "stable", "merton"],
    ),
    **{
        f"short, high, {method}": (
            partial(choice, **even(SHORT), extreme="high", method=method),
            ["brownian", "tweedie", "cgmy", "nig", "stable"],
        )
        for method in ("rejection", "inversion")
    },
    "short, high, tol": (partial(choice, **even(SHORT), extreme="high", tol=1e-3), ["nig"]),
    # "auto" turns from rejection to inversion where eta dt = 2.
    "around eta dt = 2": (
        partial(choice_at, eta_dt=around(2)),
        [*TEMPERED, "radial", "kim-rachev", "sum"],
    ),
    "across eta dt = 2": (partial(choice_across, eta_dt=(1.8, 2.2)), TEMPERED),
    # Rejection cuts a step into n + 1 pieces, and not n, from eta dt = n (n + 1) log(1 + 1 / n).
    "around the numbers of pieces": (
        partial(choice_at, eta_dt=around(2 * math.log(2), 6 * math.log(1.5)), method="rejection"),
        ["tweedie", "power", "radial"],
    ),
    "across the numbers of pieces": (
        partial(choice_across, eta_dt=(1.2, 2.6), method="rejection"),
        ["tweedie", "power"],
    ),
    **{
        f"{side} the most proposals": (
            partial(choice_at, eta_dt=(1, eta_dt), method="rejection"),
            ["tweedie"],
        )
        for side, eta_dt in zip(("under", "over"), around(MOST_ETA_DT), strict=True)
    },
    # One sampler serves a range of more than 16 (2 + log(longest / shortest, 16)) lengths.
    **{
        f"{count} lengths within a factor of {factor}": (
            partial(choice, **spread(count, 0.01, 0.01 * factor)),
            ["gamma", "tweedie"],
        )
        for count, factor in ((34, 1.5), (35, 1.5), (49, 20), (50, 20))
    },
    # Sticks draw their jumps one by one, up to 30 in a step on average. More took over 3 s.
    "under 30 jumps, high": (partial(choice, **even(0.998 * 30 / 3), extreme="high"), ["merton"]),
    # So does mean reversion: any jumps up to 0.01 in a step, and those with a cut or a fixed size
    # up to rate dt = 2 and 1,000 in a step.
    "around 0.01 jumps": (partial(choice, **with_lengths(*around(0.01 / 3))), ["reverting, kou"]),
    "around rate dt = 2": (
        partial(choice, **with_lengths(*around(2 / 2))),
        ["reverting, poisson", "reverting, truncated"],
    ),
    "around 1,000 jumps": (
        partial(choice, **with_lengths(*around(1000 / 2000))),
        ["reverting, frequent jumps"],
    ),
}
