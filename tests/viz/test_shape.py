from gemini_torch.analysis.shape import optimize_shape
from gemini_torch.networks import vessel_network
from gemini_torch.viz.shape import shape_figure


def test_both_shapes_share_a_frame_beside_the_scores():
    result = optimize_shape(vessel_network(50), threshold=2, goal=0.1, pinned=[3], steps=4)
    figure = shape_figure(result)
    figure.draw_without_rendering()
    before, after, curve = figure.axes
    assert before.get_w_lims() == after.get_w_lims()
    assert f"{result.score_after:.4f}" in after.get_title()
    drawn = [axes.collections[0].get_segments() for axes in (before, after)]
    assert len(drawn[0]) == len(drawn[1]) == 50
    assert abs(sum(drawn[0]) - sum(drawn[1])).max() > 0
    assert curve.lines[0].get_ydata().tolist() == result.scores.tolist()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["radius > 2", "radius ≤ 2", "fixed nodes"]
