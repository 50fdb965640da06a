import pytest

from priceopt.report import render_report


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page or a plan's report, and checks afterwards that it logged no error and asked for nothing."""
    contexts, complaints, requests = [], [], []
    file = tmp_path / "report.html"

    def show(plan, fragment="", **options):
        file.write_bytes(plan if isinstance(plan, bytes) else render_report(plan).encode())
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
        page.goto(file.as_uri() + fragment)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body.ready")
        return page

    yield show
    for context in contexts:
        context.close()
    assert complaints == []
    assert set(requests) == {file.as_uri()}
