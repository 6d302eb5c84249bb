"""The server, a mock of map tiles, and a tab in Chromium that notes every fault."""

import contextlib
import http.server
import subprocess
import sys
import threading

import numpy as np
from matplotlib.image import imsave

from geocache.browser.readouts import number

PATIENCE = 90_000  # milliseconds: Numba may have to compile


@contextlib.contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "geocache", "view", *arguments, "--port=0", "--no-open"]
    log = folder / "errors.txt"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            words = process.stdout.readline().split()
            assert words, log.read_text()
            yield words[3]
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text(), log.read_text()


@contextlib.contextmanager
def tile_mock(latitudes, longitudes):
    """Serves, on loopback, white tiles with a magenta square at each of these places."""
    asked = []
    north = np.radians(latitudes)
    places = np.c_[180 + longitudes, 180 - np.degrees(np.log(np.tan(np.pi / 4 + north / 2)))] / 360

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            z, x, y = map(int, self.path.strip("/").split("/"))
            pixels = np.ones((256, 256, 3))
            for column, row in np.rint((places * 2**z - [x, y]) * 256).astype(int):
                pixels[
                    max(row - 14, 0) : max(row + 14, 0),
                    max(column - 14, 0) : max(column + 14, 0),
                    1,
                ] = 0
            self.send_response(200)
            self.end_headers()
            imsave(self.wfile, pixels, format="png")

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{mock.server_port}/", asked
        mock.shutdown()


class Tab:
    def __init__(self, browser, url, *allowed):
        from playwright.sync_api import expect

        self.page, self.expect, self.faults = browser.new_page(), expect, []
        own = (url, url.replace("http", "ws", 1), f"blob:{url}", "data:", *allowed)

        def check(request):
            if not request.url.startswith(own):
                self.faults.append(request.url)

        self.page.on("request", check)
        self.page.on("websocket", check)
        self.page.on("pageerror", self.faults.append)
        self.page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        self.page.set_default_timeout(PATIENCE)
        self.page.goto(url)
        self.at_step(0)

    def __getitem__(self, name):
        return self.page.locator(f'[data-name="{name}"]')

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def at_step(self, step):
        self.page.wait_for_selector(f'canvas[data-step="{step}"]')
        self.expect(self["step"]).to_have_text(str(step))

    def step(self):
        step = int(self["step"].inner_text())
        # A real click waits for frames to pass, which adds up over all the policies.
        self.page.locator(".v-btn", has_text="Step").dispatch_event("click")
        self.at_step(step + 1)

    def answered(self, action):
        revision = int(self.page.get_attribute(".gc-form", "data-revision"))
        action()
        self.page.wait_for_selector(f'.gc-form[data-revision="{revision + 1}"][aria-busy=false]')

    def unfold(self, key):
        group = self.page.locator(f'details:not([open]):has([name="{key}"]) summary')
        if group.count():
            group.click()

    def choose(self, key, value):
        self.unfold(key)
        self.answered(lambda: self.page.select_option(f'[name="{key}"]', value))

    def preset(self, name):
        self.answered(lambda: self.page.get_by_label("Preset").select_option(name))
        self.at_step(0)

    def type(self, key, text):
        self.unfold(key)
        self.page.fill(f'[name="{key}"]', text)
        self.answered(lambda: self.page.keyboard.press("Enter"))

    def upload(self, name, content):
        file = {"name": name, "mimeType": "text/csv", "buffer": content}
        self.answered(lambda: self.page.set_input_files("input[type=file]", file))

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        assert download.value.suggested_filename == name
        return download.value.path().read_text()

    def controls(self):
        return set(self.page.eval_on_selector_all(".gc-form [name]", "all => all.map(e => e.name)"))

    def column(self, name):
        script = f"all => all.map(cell => [cell.dataset.{name}, cell.textContent])"
        return dict(self.page.eval_on_selector_all(f"[data-{name}]", script))

    def shows(self, metrics):
        shown = self.column("simulated")
        assert {"miss_probability", "network_load"} <= shown.keys()
        assert shown == {name: number(metrics[name]) for name in shown}
        assert self["requests"].inner_text() == f"{metrics['requests']:,.0f}"
