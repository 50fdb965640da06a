"""Size and speed of the report, in Python and in headless Chromium, for made-up plans of 14,750 products a region."""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from priceopt.report import render_report
from tests.report.plans import make_plan

CASES = [(4, 80), (4, 8000), (40, 8000)]
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

# Each action ends by forcing a layout, so that its time includes one.
ACTIONS = [
    "changes.querySelector('[data-sort=name]').click()",
    "input.value = 'daily cream'; input.dispatchEvent(new Event('input', { bubbles: true }))",
    "location.hash = '#region-2'; dispatchEvent(new Event('hashchange'))",
]
TIMED = """() => {{
    const changes = document.querySelector('.shown .listing'), input = changes.querySelector('[type=search]');
    const start = performance.now();
    {action};
    document.body.offsetHeight;
    return performance.now() - start;
}}"""


def browser_times(browser, file: Path) -> list[float]:
    page = browser.new_page()
    page.goto(file.as_uri())
    opening = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart")
    times = [opening, *(page.evaluate(TIMED.format(action=action)) for action in ACTIONS)]
    page.close()
    return times


def main() -> None:
    print(
        "| Regions | Changes in each | Render, CPU s | Size, MB | Open, ms | Sort, ms | Search, ms | Next region, ms |"
    )
    print("|--:|--:|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        file = Path(folder, "report.html")
        for regions, changes in CASES:
            plan = make_plan(products=14_750, regions=regions, changes=changes)
            start = time.process_time()
            size = file.write_bytes(render_report(plan).encode())
            render = time.process_time() - start
            best = map(min, zip(*(browser_times(browser, file) for _ in range(3)), strict=True))
            cells = " | ".join(f"{milliseconds:.0f}" for milliseconds in best)
            print(f"| {regions} | {changes:,} | {render:.1f} | {size / 1e6:.1f} | {cells} |")


if __name__ == "__main__":
    main()
