"""The dashboard, in headless Chromium, against a real grid."""

import re

import pytest
from playwright.sync_api import expect

from frontier.server.data_dir import DataDir
from frontier_sdk import State
from tests.harness import eventually, frontier, watch_until
from tests.web.browser import ServedGrid, Tab, chromium
from tests.web.dashboard_tasks import Creeps, Says

MARKUP = "<img src=/icon.svg class=injected>"
"""An element that the security policy would let through, were the text taken for HTML."""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    with ServedGrid(tmp_path_factory.mktemp("dashboard")) as grid:
        grid.provider("lab", wait=False)
        grid.provider("odd", "--name", MARKUP, "--tag", "odd", owner="library")
        grid.providers["lab"].await_log("Connected to")
        yield grid


@pytest.fixture
def client(grid, request):
    client = grid.client(f"owner-{id(request):x}")
    yield client
    for job in client.jobs():
        job.cancel()


@pytest.fixture
def tab(browser, grid):
    """Each test also shows that there was no error in the console, and no outside request."""
    tab = Tab(browser, grid.origin)
    yield tab
    tab.close()


def test_a_ticket_signs_in_once_and_leaves_the_address(tab, client):
    command = frontier("dashboard", client.url, "--no-open")
    assert command.returncode == 0, command.stderr
    link = command.stdout.strip()
    page = tab.page
    page.goto(link)
    expect(tab.card("Jobs")).to_contain_text("No jobs")
    assert page.url == f"{tab.origin}/"
    page.reload()
    expect(tab.card("Jobs")).to_be_visible()
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]

    page.goto(link)
    expect(page.get_by_role("alert")).to_contain_text("This link has been used")
    assert page.evaluate("sessionStorage.length") == 0
    tab.excuse("401")


def test_the_form_takes_an_invite_or_a_token_until_it_is_revoked(tab, grid):
    client = grid.client("soon-revoked")
    page = tab.page
    page.goto("/#/jobs/0123456789abcdef")
    tab.submit("two wörds")
    expect(page.get_by_role("alert")).to_contain_text("neither an invite nor a token")
    tab.submit("unknown")
    expect(page.get_by_role("alert")).not_to_contain_text("neither")
    assert page.evaluate("sessionStorage.length") == 0
    token = re.match(r"frontier://(.*)@", client.url)[1]
    for text in (f" {client.url} ", token):
        tab.submit(text)
        expect(page.get_by_role("main")).to_contain_text("There is no job")
        tab.button("Sign out").click()
        assert page.evaluate("sessionStorage.length") == 0

    tab.submit(client.url)
    expect(tab.button("Sign out")).to_be_visible()
    with DataDir(grid.server.data_dir).accounts() as accounts:
        accounts.revoke_token(token)
    expect(page.get_by_role("alert")).to_contain_text("Your sign-in has ended")
    tab.excuse("401", "404")


def test_a_live_task_keeps_focus_and_selection_then_is_migrated_and_cancelled(tab, client):
    handle = client.submit(Creeps, checkpoint_interval=1)
    page = tab.sign_in(client.url, f"tasks/{handle.id}")
    log = page.get_by_label("Log", exact=True)
    expect(log).to_contain_text("step 1\n")
    tab.button("Migrate").focus()
    log.evaluate("({firstChild: text}) => getSelection().setBaseAndExtent(text, 0, text, 6)")
    bar, printed = page.get_by_role("progressbar"), log.text_content()
    expect(bar).not_to_have_attribute("aria-valuenow", bar.get_attribute("aria-valuenow"))
    expect(log).not_to_have_text(printed)
    assert page.evaluate("getSelection().toString()") == "from 0"

    [first] = handle.history()
    [other] = [each for each in client.providers() if each.name != first.provider]
    page.keyboard.press("Enter")
    page.get_by_label("Destination").select_option(label=f"{other.name} ({other.owner})")
    tab.confirm("Migrate")
    expect(page.get_by_role("img", name="Replica 0: 2 attempts, 1 migration")).to_be_visible()
    expect(page.locator(".lanes > *")).to_have_text([first.provider, other.name])
    assert page.locator(".checkpoint").count() > 0

    tab.button("Cancel task").click()
    page.keyboard.press("Escape")
    expect(tab.button("Cancel task")).to_be_focused()
    assert handle.status().state is State.ACTIVE
    tab.button("Cancel task").click()
    tab.confirm("Cancel task")
    expect(page.locator(".title .badge")).to_have_text("Cancelled")
    assert handle.status().state is State.CANCELED


def test_markup_stays_text_and_fits_a_phone(tab, client):
    sets = [{"text": MARKUP}, {"text": MARKUP, "fail": True}]
    job = client.map(Says, sets, name=MARKUP, attributes={MARKUP: MARKUP}, tags=["odd"])
    job.wait()
    good, bad = job.tasks
    page = tab.sign_in(client.url)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(tab.card("Throughput")).to_contain_text("1 completed1 failed")
    injected = page.locator(".injected")
    for at, cards in {
        "": ["Jobs"],
        f"jobs/{job.id}": ["Tasks", "Counters", "Attributes"],
        f"tasks/{good.id}": ["Results", "Parameters", "Output", "Timeline", "Attempts"],
        f"tasks/{bad.id}": ["Error", "Output"],
        "providers": ["Connected"],
    }.items():
        page.goto(f"/#/{at}")
        for card in cards:
            expect(tab.card(card)).to_contain_text(MARKUP)
        assert injected.count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert tab.button("Drain").count() == 0

    # The same text as HTML is caught.
    page.evaluate("html => document.body.append(Document.parseHTMLUnsafe(html).images[0])", MARKUP)
    assert injected.count() == 1


def test_a_long_log_shows_its_end_and_is_saved_whole(tab, client):
    handle = client.submit(Says, {"text": "x" * 99, "lines": 2000})
    handle.result()
    page = tab.sign_in(client.url, f"tasks/{handle.id}")
    log = page.get_by_label("Log", exact=True)
    assert len(log.text_content()) == 100_000
    with page.expect_download() as download:
        tab.button("Save the whole log").click()
    assert download.value.path().read_text() == handle.logs() == ("x" * 99 + "\n") * 2000


def test_an_admin_drains_and_undrains_and_learns_of_waits_and_refusals(tab, grid, client):
    handle = client.submit(Creeps, tags=["odd"])
    watch_until(handle, lambda status: status.progress)
    page = tab.sign_in(grid.invite("admin", "operator"), "providers")
    row = page.get_by_role("row").filter(has_text=MARKUP)
    expect(row).to_contain_text("Not yet trusted")
    row.get_by_role("button", name="Drain").click()
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    tab.confirm("Drain")
    expect(row.locator(".badge")).to_have_text("Drained")

    eventually(lambda: handle.history()[0].outcome == "stopped")
    page.goto(f"/#/tasks/{handle.id}")
    expect(page.locator(".callout")).to_contain_text(
        eventually(lambda: handle.status().waiting_for)
    )

    page.go_back()
    tab.button("Undrain").click()
    tab.confirm("Undrain")
    expect(row.locator(".badge")).to_have_text("Working")

    page.go_forward()
    tab.button("Migrate").click()
    handle.remove()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="Migrate").click()
    expect(dialog.get_by_role("alert")).to_contain_text("There is no")
    tab.excuse("404")


def test_a_hidden_tab_asks_for_nothing(tab, client):
    # Headless Chromium never hides a tab, so the page is told that it has.
    hide = """hidden => {
        Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    page = tab.page
    page.clock.install()
    tab.sign_in(client.url)
    page.evaluate("{ const real = fetch; fetch = (...all) => (window.calls++, real(...all)); 0 }")
    page.evaluate("window.calls = 0")
    page.clock.run_for(6000)
    assert page.evaluate("calls") > 0
    page.evaluate(hide, True)
    page.evaluate("calls = 0")
    page.clock.run_for(60_000)
    assert page.evaluate("calls") == 0
    page.evaluate(hide, False)
    assert page.evaluate("calls") > 0


def test_it_says_when_the_server_is_away_and_recovers(tab, grid, client):
    page = tab.sign_in(client.url)
    grid.server.kill()
    expect(page.get_by_role("status")).to_contain_text("The server is not answering")
    expect(tab.card("Jobs")).to_be_visible()
    grid.start_server()
    client.map(Says, [{"text": ""}], name="afterwards", tags=["absent"])
    expect(tab.card("Jobs")).to_contain_text("afterwards")
    expect(page.get_by_role("status")).to_be_empty()
    tab.excuse("net::ERR_")


def test_a_job_of_100_000_tasks_is_paged_filtered_and_cancelled(tab, client):
    job = client.map(Creeps, [{}] * 100_000, name="vast", tags=["absent"])
    client.task(f"{job.id}-99999").cancel()
    page = tab.sign_in(client.url)
    page.get_by_role("link", name="vast").click()
    rows = tab.card("Tasks").locator("tbody a")
    for link, first in [("All 100,000", 0), ("Next", 50), ("Next", 100), ("Previous", 50)]:
        page.get_by_role("link", name=link).click()
        expect(rows).to_have_text([f"Task {index}" for index in range(first, first + 50)])
        assert page.locator("*").count() < 1000
    page.get_by_role("link", name="Cancelled 1").click()
    expect(rows).to_have_text(["Task 99999"])

    page.get_by_label("Go to task").fill("77777")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Task 77777")
    page.go_back()
    tab.button("Cancel job").click()
    expect(page.get_by_role("dialog")).to_contain_text("99,999 unfinished tasks")
    tab.confirm("Cancel job")
    expect(page.get_by_role("link", name="Cancelled 100,000")).to_be_visible()
