"""Builds the disjunctive graph of a site, and the searches that work on it."""

from __future__ import annotations

import numpy as np

from optimisers.kernels.graphs.graph import Graph
from optimisers.kernels.graphs.sequencing import Sequencer
from optimisers.kernels.graphs.tabu import PAIRS, Tabu
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import ints
from optimisers.memetic.site import Site


def new_graph(site: Site) -> Graph:
    """A graph with no queues yet."""
    shop, problem = site.shop, site.problem
    none = shop.size + shop.machines
    per_node = "mode steps before after tail position marked held best_end best_mode"
    return Graph(
        shop=shop,
        plain=not shop.has_changeovers and not len(shop.span_since),
        job_before=np.where(shop.job_before < 0, none, shop.job_before),
        job_after=np.where(shop.job_after < 0, none, shop.job_after),
        release=np.where(shop.pinned, problem.operations.pinned_start, shop.release),
        jobs=len(problem.jobs.release),
        last_of_job=problem.jobs.first_operation[1:] - 1,
        end=np.concatenate((ints(shop.size), shop.first_ready, [0])),
        order=ints(shop.size),
        **{name: ints(none + 1) for name in per_node.split()},
    )


def new_sequencer(
    graph: Graph, rng: RandomState, step_cost: float, overdue_cost: float
) -> Sequencer:
    """An annealing run at temperature 0."""
    shop = graph.shop
    return Sequencer(
        graph=graph,
        rng=rng,
        step_cost=step_cost,
        overdue_cost=overdue_cost,
        mode_chance=8 if len(shop.steps) > shop.size else 0,
        far_chance=4,
        **{name: ints(shop.size) for name in ("kept_end", "critical", "waiting", "seen_at")},
    )


def new_tabu(graph: Graph, rng: RandomState, step_cost: float) -> Tabu:
    """A tabu search that remembers nothing yet."""
    shop = graph.shop
    return Tabu(
        graph=graph,
        rng=rng,
        step_cost=step_cost,
        mode_price=np.zeros(len(shop.steps)),
        tenure=4,
        mode_tenure=6,
        pair_free_at=ints(PAIRS),
        mode_free_at=ints(len(shop.steps)),
        **{name: ints(shop.size) for name in ("path", "moved", "new_start")},
    )
