import pytest

from priceopt.report import render_report


@pytest.fixture
def show(browser, tmp_path):
    """Opens a plan's report, and checks afterwards that it logged no error and asked for nothing."""
    contexts, complaints, requests = [], [], []
    file = tmp_path / "report.html"

    def show(plan, fragment="", **options):
        file.write_text(render_report(plan), encoding="utf-8")
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
        page.goto(file.as_uri() + fragment)
        return page

    yield show
    for context in contexts:
        context.close()
    assert complaints == []
    assert set(requests) == {file.as_uri()}
