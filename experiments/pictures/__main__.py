"""Draw docs/pictures again: ``python -m experiments.pictures``. The report needs Chromium."""

import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from experiments.pictures import concepts
from experiments.pictures.overview import overview
from gemini_torch.analysis import analyze_networks
from gemini_torch.networks import vessel_network
from gemini_torch.reports import write_report
from gemini_torch.support import atomic_path


def photograph_report(picture: Path) -> None:
    network, page = vessel_network(400), picture.with_suffix(".html")
    result = analyze_networks(network, threshold=float(f"{network.edge_radius.mean():.3g}"))
    write_report(result, page, "outputs/example_vessels.csv")
    flags = "--headless", "--no-sandbox", "--enable-unsafe-swiftshader", "--hide-scrollbars"
    view = "--window-size=1000,1500", "--virtual-time-budget=8000", f"--screenshot={picture}"
    subprocess.run(["chromium", *flags, *view, page.as_uri()], check=True, capture_output=True)


def main() -> None:
    drawings = overview, *concepts.DRAWINGS
    with tempfile.TemporaryDirectory() as folder:
        for draw in drawings:
            draw().savefig(Path(folder, f"{draw.__name__}.png"), dpi=100, bbox_inches="tight")
        photograph_report(Path(folder, "report.png"))
        for path in Path(folder).glob("*.png"):
            with atomic_path(f"docs/pictures/{path.name}") as scratch:
                Image.open(path).convert("RGB").quantize(256).save(scratch, optimize=True)


if __name__ == "__main__":
    main()
