import pytest

from polarharq.blocks import Impairment
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import Graph
from polarharq.flowgraphs.runtime.graph.placement import plan_processes
from support.in_process import counts


def crossing(graph, group, folder):
    (process,) = plan_processes(graph, "single", [group], folder)
    return process.blocks, {edge.name for link in process.links.values() for edge in link.edges}


@pytest.mark.parametrize(
    "where", [{"after": "far"}, {"before": "near"}, {"after": "near"}, {"before": "far"}]
)
def test_an_inserted_block_stays_here_and_the_peer_sees_the_same_edges(where, tmp_path):
    graph = Graph()
    graph.remote("far")
    graph.add("near", Impairment())
    graph.connect("far", "near", "far")
    graph.endpoint("tcp://127.0.0.1:1", bind="far", connect="main")
    _, names = crossing(graph, "main", tmp_path)
    graph.insert("new", Impairment(), **where)
    order = ["new", "near"] if where in ({"after": "far"}, {"before": "near"}) else ["near", "new"]
    assert crossing(graph, "main", tmp_path) == (order, names)


@pytest.mark.parametrize("where", [{"before": "sender.feedback"}, {"after": "feedback"}])
def test_a_block_can_go_on_a_feedback_edge(where):
    link = HarqLink(k=128, lengths=[208, 240], blocks=50)
    graph = link.build()
    graph.insert("late", Impairment(delay=0.001), **where)
    graph.set("sender.patience", 20)
    assert counts(link.run(graph)) == counts(link.run())
