"""Headless Chromium, and a tab that records what a dashboard must never do."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.harness import Grid, need

PATIENCE_MS = 30_000


class ServedGrid(Grid):
    """A grid with a dashboard, whose origin outlasts a restart."""

    origin = None

    def start_server(self):
        arguments = self.server.arguments
        if self.origin is None:
            arguments[1:1] = ["--http", "127.0.0.1:0"]
        super().start_server()
        arguments[2] = self.server.await_log(r"Serving HTTP at http://([\d.:]+)")[1]
        self.origin = f"http://{arguments[2]}"


@contextmanager
def chromium():
    need("chromium")
    path = shutil.which("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        # Playwright's own flags already turn off Chromium's background traffic.
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield browser
        browser.close()


class Tab:
    def __init__(self, browser, origin, **options):
        self.origin = origin
        self.context = browser.new_context(base_url=origin, locale="en-US", **options)
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.requests, self.errors = [], []
        self.context.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def sign_in(self, invite, at=""):
        self.page.goto(f"/#/{at}")
        self.submit(invite)
        expect(self.button("Sign out")).to_be_visible()
        return self.page

    def submit(self, invite):
        self.page.get_by_label("Invite or token").fill(invite)
        self.page.keyboard.press("Enter")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def card(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def confirm(self, verb):
        dialog = self.page.get_by_role("dialog")
        dialog.get_by_role("button", name=verb, exact=True).click()
        expect(dialog).to_be_hidden()

    def excuse(self, *kinds):
        """Chromium logs each refused or failed request, which some tests bring about."""
        self.errors[:] = [each for each in self.errors if not any(k in each for k in kinds)]

    def close(self):
        self.context.close()
        assert not self.errors
        assert not [url for url in self.requests if not url.startswith(f"{self.origin}/")]
