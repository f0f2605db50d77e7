"""The report of a trajectory: its measures against time, and when rings link or unlink."""

from gemini_torch.analysis.frames import Trajectory
from gemini_torch.networks.periodic import made_whole
from gemini_torch.reports import page, wording
from gemini_torch.reports.summaries import Summary, change_table, trajectory_summary
from gemini_torch.viz.line_plots import trajectory_figure
from gemini_torch.viz.network import network_figure

_MEANINGS = {
    "unbalance_score": "Both measures of unbalance say how much the signs of linking conflict.",
    "centrality_mean": "Centrality says how strongly an edge links with all others.",
    "local_unbalance": "The local measures count only the edges within the chosen radius.",
    "writhe_mean": "The crossing number is how often a chain crosses itself, averaged over all "
    "directions of view. The writhe counts the same crossings with their signs.",
    "open_linking": "The open linking per chain adds up the sizes of a chain's linking numbers "
    "with the chains whose bounding spheres meet its own, so it jumps when two chains come near. "
    "It is no count of entanglements, because straight chains link too.",
}


def write_trajectory_report(
    trajectory: Trajectory, path: page.Path, title: str = "Trajectory"
) -> None:
    """Write the result of ``analyze_frames`` as one page that works offline.

    Args:
        trajectory: what ``analyze_frames`` returned.
        path: the HTML file to write.
        title: the heading of the page.
    """
    summary, first = trajectory_summary(trajectory), made_whole(trajectory.first)
    frames = summary["frames"]
    about = (
        f"The {len(frames['frame']):,} frames each have {wording.size_text(summary['network'])}."
    )
    if summary["periodic"]:
        about += " All measures follow the periodic box."
    meanings = " ".join(text for name, text in _MEANINGS.items() if name in frames)
    titles = {name: wording.heading(name).capitalize() for name in frames}
    caption = "Each measure against time. Dashed lines mark the frames in which a link changed."
    figure = trajectory_figure(trajectory.table, titles)
    sections = [
        *([_changes(summary)] if "linked_pairs" in frames else []),
        page.Section(
            "Measures",
            f"{about}\n{meanings}",
            figures={caption if trajectory.changes else "Each measure against time.": figure},
            table=page.headed(frames, page.MAX_ROWS),
        ),
        page.Section(
            "The first frame", page.turning_text([first]), views={"Network": network_figure(first)}
        ),
    ]
    page.write_page(path, title, sections)


def _changes(summary: Summary) -> page.Section:
    table, linked = change_table(summary), summary["frames"]["linked_pairs"]
    facts = [
        page.Fact(
            "Changes of linking", len(table["frame"]), "Each time, one ring passed through another."
        ),
        page.Fact(
            "Linked pairs at the start", linked[0], "They cannot be pulled apart without a cut."
        ),
        page.Fact(
            "Linked pairs at the end",
            linked[-1],
            "If no ring passed through another, this equals the number at the start.",
        ),
    ]
    text = (
        "The linking number of two rings counts how often one passes through the other. It can "
        "change only if a strand passes through a strand, which most simulations should forbid. "
        f"The rings here are the network's {summary['rings']}, numbered from 0. The table gives "
        "the id of one node of each, which in a simulation is an atom."
    )
    cautions = []
    if table["frame"]:
        cautions.append(
            f"Rings {table['first_ring'][0]} and {table['second_ring'][0]} are the first to pass "
            f"through each other, by frame {table['frame'][0]:,}."
        )
    return page.Section(
        "Links between rings",
        text,
        facts,
        table=page.headed(table, page.MAX_ROWS),
        cautions=cautions,
    )
