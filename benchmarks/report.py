"""The report's size, the time to make it, and the time until it can be used in Chromium."""

import argparse
import io
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from nowcast_pipeline.cli import running
from nowcast_pipeline.outputs.report.writing import report_page
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import published
from nowcast_pipeline.store.warehouse import Catalogue

REPEATS = 3
FLAGS = "gpu quic background-networking component-update sync"
# The page's script has run by the load event, and two frames later its work is on the screen.
PAINTED = """() => new Promise(done =>
    requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now() / 1000))))"""


def make(home: Home, path: Path) -> float:
    """Seconds of processor time."""
    workspace = Workspace.open(home)
    record, started = published(home, workspace.settings.model, None), time.process_time()
    path.write_text(report_page(workspace, Catalogue.load(home), record), encoding="utf-8")
    return time.process_time() - started


@contextmanager
def opened(path: Path) -> Iterator[Page]:
    flags = ["--no-first-run", *(f"--disable-{name}" for name in FLAGS.split())]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 900})
        page.goto(path.as_uri())
        yield page


def seconds_to_use(path: Path) -> float:
    with opened(path) as page:
        return page.evaluate(PAINTED)


def take_picture(path: Path, picture: Path) -> None:
    """The page down to the alerts, folded into two columns at what changed."""
    with opened(path) as page:
        fold, end = (int(page.locator(at).bounding_box()["y"]) for at in ("#changes", "#areas"))
        whole = Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB")
    width, margin = whole.width, 16
    size = (2 * width - 2 * margin, max(fold, end - fold + margin))
    folded = Image.new("RGB", size, whole.getpixel((0, 0)))
    folded.paste(whole.crop((0, 0, width, fold)))
    folded.paste(whole.crop((margin, fold, width, end)), (width - margin, margin))
    folded.quantize(method=Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--home", type=Path, help="by default, England's 315 areas are run first")
    parser.add_argument("--picture", type=Path, help="also save a PNG of the page here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        home, path = Home.open(given.home or Path(scratch, "home")), Path(scratch, "report.html")
        if given.home is None:
            data = given.shared.resolve() / "data"
            flags = {"snapshots": data / "england-ltla", "geography": data / "geography"}
            running.run(home, flags, None, ())
        making = [make(home, path) for _ in range(REPEATS)]
        usable = [seconds_to_use(path) for _ in range(REPEATS)]
        if given.picture:
            take_picture(path, given.picture)
        print(f"Size: {path.stat().st_size / 1e6:.2f} MB")
        for label, times in (("Processor time to make", making), ("Usable", usable)):
            print(f"{label}: {', '.join(f'{seconds:.2f} s' for seconds in times)}")


if __name__ == "__main__":
    main()
