import numpy as np
import pytest
import torch

import gemini_torch as gt
from gemini_torch import viz
from gemini_torch.analysis import analyze_networks, compare_to_null, threshold_sweep
from gemini_torch.cli.main import main
from gemini_torch.io import write_network
from gemini_torch.networks import branch_network, edge_segments, step_lattices, vessel_network
from tests.browser import open_page
from tests.geometry import random_segments


def test_the_page_works_offline_and_shows_names_as_text(tmp_path):
    first, second = step_lattices(1)
    first.edge_id = [f"</script><i>{edge}" for edge in range(7)]
    paths = [tmp_path / name for name in ("<b>x.csv", "$a^$.csv", "report.html")]
    write_network(first, paths[0])
    write_network(second, paths[1])
    options = ["--remove", "2", "--grid", "1", "--cycles", "minimum", "--report"]
    assert main(["analyze", str(paths[0]), str(paths[1]), *options, str(paths[2])]) == 0
    with open_page(paths[2]) as page:
        assert page.title() == page.inner_text("h1") == "<b>x.csv and $a^$.csv"
        assert page.locator("b, i").count() == 0
        text = page.inner_text("main")
        assert all(part in text for part in ("0.287808", "0.495608", "</script><i>2"))
        meanings = page.locator("dd:not(.value)").all_inner_texts()
        assert len(meanings) == 13 and all(sentence.endswith(".") for sentence in meanings)
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
        page.locator(".plot").scroll_into_view_if_needed()
        page.wait_for_selector('.plot[data-view="0"] canvas')
        assert page.locator(".legendtext").all_text_contents() == ["<b>x.csv", "$a^$.csv"]
        page.click("text=By negative pairs")
        page.wait_for_selector('.plot[data-view="2"]')
        assert "<b>x.csv: a pair below -0.1" in page.locator(".legendtext").all_text_contents()


@pytest.mark.thorough
def test_a_large_network_is_thinned_only_while_it_turns(tmp_path):
    figure = viz.network_figure(vessel_network(8000))
    viz.write_page(tmp_path / "large.html", "Large", [viz.Section("3D", views={"all": figure})])
    vertices = (
        "document.querySelector('.plot')._fullLayout.scene._scene.glplot.objects[0].vertexCount"
    )
    with open_page(tmp_path / "large.html") as page:
        page.wait_for_selector('.plot[data-view="0"]')
        at_rest = page.evaluate(vertices)
        page.mouse.move(500, 500)
        page.mouse.down()
        page.mouse.move(550, 500)
        page.wait_for_function(f"() => {vertices} < {at_rest} / 3")
        page.mouse.up()
        page.wait_for_function(f"() => {vertices} === {at_rest}")


def drawn(figure):
    """Each segment of a 3D figure, with the name of its trace."""
    for trace in figure.data:
        if trace.mode == "lines":
            for line in np.stack([trace.x, trace.y, trace.z], 1).reshape(-1, 3, 3):
                yield line[:2].tolist(), trace.name


def test_3d_figures_draw_every_piece_once():
    data = vessel_network(60)
    result = analyze_networks(branch_network(data), orientation="spectral")
    expected = sorted(map(sorted, edge_segments(data).float().tolist()))
    for figure in (
        viz.network_figure(*result.networks),
        viz.centrality_figure(result.networks, result.centrality),
        viz.negative_pairs_figure(result.networks, result.negative_pairs.most_negative),
        viz.share_figure(result.networks, result.shares),
    ):
        assert sorted(sorted(line) for line, _ in drawn(figure)) == expected


def test_the_strong_pair_of_the_step_lattices_is_marked():
    result = analyze_networks(*step_lattices(1))
    pairs = result.negative_pairs
    figure = viz.negative_pairs_figure(result.networks, pairs.most_negative)
    ends = zip(result.networks, (pairs.rows[0], pairs.cols[0]), strict=True)
    marked = [line for line, name in drawn(figure) if name.endswith("-0.1")]
    assert marked == [edge_segments(data)[edge].tolist() for data, edge in ends]


def test_a_large_heat_map_keeps_the_strongest_entries():
    op = gt.LinkingOperator(random_segments(600), random_segments(5, seed=1))
    blocks = op.to_dense().view(300, 2, 5)
    expected = blocks.gather(1, blocks.abs().argmax(1, keepdim=True)).squeeze(1)
    cells = viz.matrix_figure(op).axes[0].images[0].get_array().data
    torch.testing.assert_close(torch.from_numpy(cells), expected)


def test_switching_leaves_the_frustration_in_purple():
    result = analyze_networks(*step_lattices(1))
    best = result.orientation
    figure = viz.signed_graph_figure(result.lam, best)
    oriented = result.lam * torch.outer(best.rows, best.cols)
    for ax, lam in zip(figure.axes, (result.lam, oriented), strict=True):
        colours = ax.collections[0].get_colors()
        assert (colours[:, 0] > colours[:, 2]).sum() == (lam < 0).sum()


def test_sweep_figure_orders_thresholds_and_shades_the_spread():
    data = vessel_network(60)
    sweep = threshold_sweep(data, data.edge_radius.sort().values[[40, 20]])
    null = compare_to_null(data, sweep, "SRG", 2)
    ax = viz.sweep_figure(sweep, [null]).axes[0]
    assert ax.lines[0].get_ydata().tolist() == sweep.unbalance_score.flip(0).tolist()
    mean, std, _ = null.unbalance_score
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == (mean + std).max()


@pytest.mark.parametrize("kind", ["flat", "no edges", "matrix-free"])
def test_reports_of_odd_networks(kind, tmp_path, monkeypatch):
    data = vessel_network(40, regions=2)
    if kind == "flat":
        data.pos[:, 2] = 0
    elif kind == "no edges":
        data.edge_index = data.edge_index[:, :0]
    else:
        monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "0")
    viz.write_report(analyze_networks(data, orientation="spectral"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("No two edges link" in page) == (kind != "matrix-free")
    assert f"<td>{data.region_names[0]}</td>" in page


def test_a_huge_network_is_drawn_as_a_sample_with_its_largest_values(monkeypatch):
    monkeypatch.setattr("gemini_torch.viz.scene.MAX_PIECES", 100)
    monkeypatch.setattr("gemini_torch.viz.scene.KEPT_EDGES", 5)
    data = vessel_network(1000)
    lines = [line for line, _ in drawn(viz.centrality_figure([data], [data.edge_radius]))]
    assert 70 < len(lines) < 140
    assert edge_segments(data)[data.edge_radius.argmax()].float().tolist() in lines


def test_figures_and_tables_use_the_files_ids_and_rank_each_set(monkeypatch):
    first, second = step_lattices(1)
    first.pos = first.pos * torch.tensor([1, 3, 1])
    first.edge_id, second.edge_id = list("abcdefg"), torch.arange(7) + 100
    result, sections = analyze_networks(first, second), {}
    monkeypatch.setattr(
        "gemini_torch.reports.page.write_page",
        lambda path, title, parts, subtitle: sections.update({part.title: part for part in parts}),
    )
    viz.write_report(result, "unused.html")
    ids = [*"abcdefg", *map(str, range(100, 107))]
    (graph,), (matrix,) = (sections[name].figures.values() for name in ("Orientation", "All pairs"))
    assert [text.get_text() for text in graph.axes[0].texts] == ids
    assert {tick.get_text() for tick in matrix.axes[0].get_xticklabels()} < set(ids[7:])
    per_length = result.lam.abs().sum(1) / edge_segments(first).diff(dim=1).norm(dim=2).flatten()
    table = sections["Central edges"].tables["first, by centrality per length"]
    assert table["edge id"][0] == ids[per_length.argmax()]
    expected = per_length.sort(descending=True).values.tolist()
    assert table["centrality per length"] == pytest.approx(expected, rel=1e-3)
