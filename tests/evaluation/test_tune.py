"""Tuning, and the one-step measures that it compares with."""

import json

import numpy as np
import pytest

from probesim_ray import Graph, InputError, recommend, top_k, tune
from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation import tuning
from probesim_ray.evaluation.baselines import baselines, most_popular_recalls
from probesim_ray.evaluation.one_step import OneStep, one_step_recalls
from probesim_ray.evaluation.split import hide_edges
from probesim_ray.graph.csr import edges_at, unpack
from probesim_ray.graph.ids import TARGET
from tests.support import busy_edges, write_edges


def tastes(users=600):
    """Each user buys from one of six shelves, its first items most."""
    rng, user = np.random.default_rng(0), np.repeat(np.arange(users), 12)
    return user, user % 6 * 200 + (200 ** rng.random(len(user))).astype(int)


def chains(count=200):
    """Links skip up to three places along a line, so a hidden one is often two meetings away."""
    rng, start = np.random.default_rng(0), np.repeat(np.arange(count * 8), 3)
    end = start + np.tile([1, 2, 3], count * 8)
    kept = (rng.random(len(start)) < 0.6) & (start // 8 == end // 8)
    return start[kept], end[kept]


def split_of(kind, sample=150):
    edges = tastes(200) if kind == "bipartite" else busy_edges(200, 6)
    graph = Graph.from_edges(*edges, **({} if kind == "directed" else {kind: True}))
    return hide_edges(graph._snapshot, sample, 0)


def dense(split):
    count = split.graph.csr.node_count
    table, hidden = np.zeros((2, count, count))
    table[edges_at(split.graph.csr, np.arange(count), inward=False)] = 1
    hidden[unpack(split.hidden)] = 1
    return table, hidden


def recall_range(split, scores, k):
    """The lowest and highest by sampled node, as scores that nearly tie may go either way."""
    table, hidden = dense(split)
    scores = (scores * (table == 0) * (1 - np.eye(len(table))))[split.nodes]
    hidden, ranked = hidden[split.nodes] * (scores > 0), -np.sort(-scores)
    sure, possible = scores > ranked[:, [k]] * 1.002, scores >= ranked[:, [k - 1]] / 1.002
    return [(hidden * found).sum(axis=1) / split.hidden_counts for found in (sure, possible)]


def textbook_scores(table, name, parameters, links):
    into, out = np.maximum(table.sum(axis=0), 1), np.maximum(table.sum(axis=1), 1)
    if name == "RP3beta":
        there, back = (table.T / into[:, None], table / out[:, None])
        walks = [(step > 0) * step ** parameters["alpha"] for step in (there, back)]
        similar = walks[0] @ walks[1] / into ** parameters["beta"]
    elif name.endswith("cosine"):
        alpha = parameters.get("alpha", 0.5)
        similar = table.T @ table / np.outer(into**alpha, into ** (1 - alpha))
    else:
        worth = 1 / np.log(np.maximum(out, 2)) if name == "Adamic-Adar" else np.ones(len(out))
        similar = table.T * worth @ table
    return similar if links else table @ similar


@pytest.mark.parametrize("kind", ["bipartite", "undirected", "directed"])
def test_baselines_follow_their_formulas(kind):
    split, k = split_of(kind), 5
    table, links, rivals = dense(split)[0], split.predicts_links, baselines(split.predicts_links)
    recalls = one_step_recalls(split, [m for rival in rivals for m in rival.choices], k, 2)
    for name, choices in rivals:
        for method, parameters in list(choices.items())[::7]:
            low, high = recall_range(split, textbook_scores(table, name, parameters, links), k)
            assert (low <= recalls[method]).all() and (recalls[method] <= high).all()
            assert low.any()
    is_listed = split.graph.ids.sides(np.arange(len(table))) == TARGET
    popular = table.sum(axis=0) * (is_listed if kind == "bipartite" else 1)
    low, high = recall_range(split, np.tile(popular, (len(table), 1)), k)
    found = most_popular_recalls(split, k)
    assert (low <= found).all() and (found <= high).all() and low.any()


def test_our_lists_of_one_step_are_rp3betas():
    scorer = tuning.RecallScorer(split_of("bipartite"), 10, 0, EngineOptions("local"))
    ours = scorer.of_setting(tuning.Setting(0.6, 0.5, 1.0, 0.0, one_step=True))
    (theirs,) = scorer.of_one_step([OneStep(0.0, 1.0, 0.5)]).values()
    assert theirs.mean() > 0.1 and np.mean(ours == theirs) > 0.9


def test_a_best_seller_is_sampled_fairly():
    # Over two million edges lead on from it, mostly to items 1 to 3.
    users = np.arange(800_000)
    items = [users * 0, 1 + users % 2, users * 0 + 3, 10 + users % 1000]
    graph = Graph.from_edges(np.tile(users, 4), np.concatenate(items), bipartite=True)
    split = hide_edges(graph._snapshot, 12, 0)
    (recalls,) = one_step_recalls(split, [OneStep(1.0, 0.0, 1.0)], 4, 1).values()
    owners, ends = unpack(split.hidden)
    is_popular = np.asarray(split.graph.ids.labels(ends)) < 4
    assert (recalls >= split.recalls(owners[is_popular], ends[is_popular])).all()
    assert is_popular.any()


def test_other_nodes_judge_the_winner(monkeypatch):
    asked, of_setting = [], tuning.RecallScorer.of_setting

    def watched(scorer, setting):
        asked.append((set(scorer.split.nodes.tolist()), setting))
        return of_setting(scorer, setting)

    monkeypatch.setattr(tuning.RecallScorer, "of_setting", watched)
    report = tune(Graph.from_edges(*tastes(), bipartite=True), sample=100)
    *choosing, (judges, winner) = asked
    assert all(len(nodes) == len(judges) == 100 and not nodes & judges for nodes, _ in choosing)
    assert winner.options == report["options"] and report["sample"] == 100


def test_tune_finds_that_popularity_helps_and_leaves_a_store_alone(cli, tmp_path):
    (graph := Graph.from_edges(*tastes(), bipartite=True)).save(store := tmp_path / "store")
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    report = json.loads(cli("tune", store, "--json").out)
    assert report == tune(Graph.read(store), workers=1)
    options, judged = report["options"], report["judged"]
    assert list(options) == ["decay", "popularity", "specificity", "member_popularity", "one_step"]
    (best,) = (row for row in report["settings"] if row["one_step"])
    (plain,) = (row for row in report["settings"] if not row["popularity"])
    assert options.items() <= best.items() and options["popularity"] >= 0.5
    assert best["recall"] > 2 * plain["recall"] and plain["decay"] == 0.6
    theirs = {row["name"]: row["recall"] for row in judged["baselines"]}
    assert theirs["RP3beta"] > theirs["most popular"] > 0
    assert judged["lead"] == pytest.approx(judged["recall"] - max(theirs.values()))
    assert abs(judged["lead"]) < judged["lead_margin"] and report["verdict"] == "unclear"
    assert before == {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    said = cli("recommend", store, "--query", 0, "-k", 1, *report["flags"].split()).out
    assert str(recommend(graph, 0, 1, **options)["node"][0]) == said.split()[-3]


def test_tune_says_when_depth_beats_every_baseline():
    graph = Graph.from_edges(*chains(), undirected=True)
    report = tune(graph)
    assert report["verdict"] == "simrank" and "member_popularity" not in report["options"]
    assert not report["one_step"] and "--one-step" not in report["flags"]
    assert len(top_k(graph, sample=5, exclude_neighbors=True, **report["options"]))


def test_tune_says_when_it_cannot_tell(cli, tmp_path):
    graph = write_edges(tmp_path / "g.parquet", *busy_edges(300, 4))
    said = cli("tune", graph, "--undirected", "--sample", 1).out
    assert "is as good" in said and "Adamic-Adar" in said and "--exclude-neighbors" in said
    assert "too few" in cli("tune", write_edges(graph, [1], [2]), expect=2).err


@pytest.mark.parametrize("name", ["k", "sample", "workers", "seed"])
def test_bad_keywords_are_refused(name):
    with pytest.raises(InputError, match=name):
        tune(Graph.from_edges(*tastes(20), bipartite=True), **{name: -1})
