import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from tightlip_filters.local.graph_memo import GraphMemo
from tightlip_filters.local.matching import LocalMatching, RandomOrder
from tightlip_filters.local.memo import Oracle


def in_order(edges):
    lists = {}
    for u, v in edges:
        lists.setdefault(u, []).append(v)
        lists.setdefault(v, []).append(u)
    return lambda v: lists.get(v, [])


def greedy(edges):
    partners = {}
    for u, v in edges:
        if u not in partners and v not in partners:
            partners |= {u: v, v: u}
    return partners


def seeded_matching(graph, seed, queries):
    memo = GraphMemo(Oracle(lambda x: 0), graph)
    order = RandomOrder(memo, seed)
    matching = LocalMatching(
        lambda v: order.sort(v, np.array([memo.find(y) for y in graph[memo.vertex(v)]], dtype=int))
    )
    partners = {x: matching.partner(memo.find(x)) for x in queries}
    return {x: memo.vertex(w) for x, w in partners.items() if w is not None}


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_greedy_matching_in_any_order_of_queries(seed):
    rng = random.Random(seed)
    graph = nx.gnp_random_graph(150, [0.01, 0.1, 0.9][seed % 3], seed=seed)
    edges = rng.sample(list(graph.edges), len(graph.edges))
    matching, expected = LocalMatching(in_order(edges)), greedy(edges)
    assert all(matching.partner(v) == expected.get(v) for v in rng.sample(range(150), 150))


def test_a_vertex_looks_past_hundreds_of_taken_neighbours():
    edges = [(i, -i) for i in range(1, 301)] + [(0, i) for i in range(1, 302)]
    assert LocalMatching(in_order(edges)).partner(0) == 301


def test_a_chain_of_fifty_thousand_edges_does_not_overflow_the_stack():
    matching = LocalMatching(in_order([(i, i + 1) for i in range(50_000)]))
    assert matching.partner(50_000) is None
    assert matching.partner(49_999) == 49_998


def test_it_reads_only_near_the_query():
    edges = random.Random(1).sample([(i, i + 1) for i in range(10_000)], 10_000)
    neighbors, read = in_order(edges), []
    LocalMatching(lambda v: read.append(v) or neighbors(v)).partner(5000)
    assert 1 < len(read) < 20


def test_it_goes_on_after_an_interruption():
    edges = list(nx.gnp_random_graph(60, 0.2, seed=1).edges)
    rng, stops, found = random.Random(1), 0, {}
    matching = LocalMatching(in_order(edges), checkpoint=lambda: 1 / rng.randrange(20))
    for v in range(59, -1, -1):
        while v not in found:
            try:
                found[v] = matching.partner(v)
            except ZeroDivisionError:
                stops += 1
    assert stops
    assert {v: w for v, w in found.items() if w is not None} == greedy(edges)


def test_one_way_edges_are_an_error_and_not_an_endless_loop():
    with pytest.raises(ValueError, match="not symmetric"):
        LocalMatching(lambda v: [(v + 1) % 3]).partner(0)


@pytest.mark.parametrize("hashes", [1, 3])
def test_colliding_hashes_change_nothing_between_orders_of_queries(monkeypatch, hashes):
    def few(memo, ids):
        return np.array([memo.vertex(v) % hashes for v in ids], dtype=np.uint64)

    monkeypatch.setattr(GraphMemo, "hashes", few)
    graph = nx.gnp_random_graph(40, 0.2, seed=2)
    forward = seeded_matching(graph, 1, range(40))
    assert forward == seeded_matching(graph, 1, range(39, -1, -1))
    assert nx.is_maximal_matching(graph, forward)


def test_each_edge_of_a_star_wins_for_its_share_of_seeds():
    wins = Counter(seeded_matching(nx.star_graph(4), seed, [0])[0] for seed in range(1000))
    # 5.5 standard deviations of a fair count.
    assert all(abs(wins[leaf] - 250) < 76 for leaf in range(1, 5))
