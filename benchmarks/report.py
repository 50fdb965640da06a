"""Size and speed of the report, in Python and in headless Chromium, for made-up plans.

The browser's times are in milliseconds. A number as argument runs only the first cases.
"""

import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import sync_playwright

from priceopt.report import render_report
from tests.report.plans import make_plan, with_basis

CASES = [(4, 14_750, 80), (4, 14_750, 8000), (40, 14_750, 8000), (2000, 1000, 100)]
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

ACTIONS = {
    "Price": "type('[name=price]', '1')",
    "Price for all": "changes.querySelector('[name=everywhere]').click(); type('[name=price]', '2')",
    "First letter": "type('[type=search]', 'c')",
    "Search": "type('[type=search]', 'daily cream')",
    "No match": "type('[type=search]', 'zzz')",
    "Sort": "type('[type=search]', ''); changes.querySelector('[data-sort=name]').click()",
    "Next region": "history.replaceState(null, '', '#region-2'); dispatchEvent(new Event('hashchange'))",
}
UNTIL_SHOWN = """async () => {{
    const changes = document.querySelector('.shown .listing');
    const type = (selector, text) => {{
        const field = changes.querySelector(selector);
        field.value = text;
        field.dispatchEvent(new Event('input', {{ bubbles: true }}));
    }};
    const isBusy = () => /…/.test(changes.querySelector('[role=status]').textContent)
        || (location.hash && !document.querySelector('#region-2.shown'));
    {action};
    do await new Promise(requestAnimationFrame); while (isBusy());
    document.body.offsetHeight;
}}"""


def browser_times(browser, file: Path) -> list[float]:
    """The time to open by the clock, and then the CPU time of the page's thread for that and for each action."""
    page = browser.new_page()
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable")

    def cpu_time() -> float:
        metrics = tools.send("Performance.getMetrics")["metrics"]
        return next(1000 * metric["value"] for metric in metrics if metric["name"] == "ThreadTime")

    page.goto(file.as_uri())
    page.wait_for_selector("body.ready")
    times = [page.evaluate("performance.now()"), cpu_time()]
    for action in ACTIONS.values():
        start = cpu_time()
        page.evaluate(UNTIL_SHOWN.format(action=action))
        times.append(cpu_time() - start)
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
    columns = [
        "Regions",
        "Products",
        "Changes in each",
        "Render, CPU s",
        "Size, MB",
        "Open, by the clock",
        "Open",
        *ACTIONS,
    ]
    print(f"| {' | '.join(columns)} |\n{'|--:' * len(columns)}|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        file = Path(folder, "report.html")
        for regions, products, changes in CASES[: int(sys.argv[1]) if sys.argv[1:] else None]:
            plan = made_up(regions, products, changes)
            start = time.process_time()
            size = file.write_bytes(render_report(plan).encode())
            render = time.process_time() - start
            best = map(min, zip(*(browser_times(browser, file) for _ in range(3)), strict=True))
            cells = " | ".join(f"{milliseconds:.0f}" for milliseconds in best)
            print(
                f"| {regions:,} | {products:,} | {changes:,} | {render:.1f} | {size / 1e6:.1f} | {cells} |", flush=True
            )


if __name__ == "__main__":
    main()
