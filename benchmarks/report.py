"""Size and speed of the report, in Python and in headless Chromium, for made-up plans."""

import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import sync_playwright

from priceopt.report import render_report
from tests.report.plans import make_plan, with_basis

CASES = [(4, 14_750, 80), (4, 14_750, 8000), (40, 14_750, 8000), (2000, 1000, 100)]
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

# Each is timed until its result is on the page, and ends by forcing a layout.
ACTIONS = [
    "changes.querySelector('[data-sort=name]').click()",
    "input.value = 'daily cream'; input.dispatchEvent(new Event('input', { bubbles: true }))",
    "history.replaceState(null, '', '#region-2'); await showRegion()",
]
TIMED = """async () => {{
    const changes = document.querySelector('.shown .listing'), input = changes.querySelector('[type=search]');
    const start = performance.now();
    {action};
    document.body.offsetHeight;
    return performance.now() - start;
}}"""


def browser_times(browser, file: Path) -> list[float]:
    page = browser.new_page()
    page.goto(file.as_uri())
    opening = page.evaluate("showRegion().then(() => (document.body.offsetHeight, performance.now()))")
    times = [opening, *(page.evaluate(TIMED.format(action=action)) for action in ACTIONS)]
    page.close()
    return times


def made_up(regions: int, products: int, changes: int):
    """Four different regions, repeated under other names. Each is compressed on its own, so repeating saves nothing."""
    plan = with_basis(make_plan(products=products, regions=4, changes=changes))
    copies = (plan.regions[number % 4] for number in range(regions))
    named = (
        replace(region, summary=region.summary.model_copy(update={"region": f"Store {number}"}))
        for number, region in enumerate(copies, 1)
    )
    return replace(plan, regions=tuple(named))


def main() -> None:
    sizes = "| Regions | Products | Changes in each | Render, CPU s | Size, MB "
    print(f"{sizes}| Open, ms | Sort, ms | Search, ms | Next region, ms |")
    print("|--:" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        file = Path(folder, "report.html")
        for regions, products, changes in CASES:
            plan = made_up(regions, products, changes)
            start = time.process_time()
            size = file.write_bytes(render_report(plan).encode())
            render = time.process_time() - start
            best = map(min, zip(*(browser_times(browser, file) for _ in range(3)), strict=True))
            cells = " | ".join(f"{milliseconds:.0f}" for milliseconds in best)
            print(f"| {regions:,} | {products:,} | {changes:,} | {render:.1f} | {size / 1e6:.1f} | {cells} |")


if __name__ == "__main__":
    main()
