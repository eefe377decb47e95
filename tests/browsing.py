"""Pages in Chromium, as a user handles them."""

import io
import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

# Chromium must not call home, whatever the page does.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]

PHONE = {"width": 360, "height": 640}

# The place of the drawn pixel that lies furthest in a direction. The scale bar is in the lowest rows.
_OUTERMOST = """(canvas, [right, down]) => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height - 30);
  let best = null;
  for (let i = 0; i < width * height; i++) {
    const place = { x: i % width, y: Math.floor(i / width) }, far = right * place.x + down * place.y;
    if (data[4 * i + 3] > 200 && (!best || far > best.far)) best = { place, far };
  }
  return best.place;
}"""
_COLOUR = """(canvas, { x, y }) => [...canvas.getContext("2d").getImageData(x, y, 1, 1).data.slice(0, 3)]"""
_REDNESS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [light, cover] = [0, 0];
  for (let i = 0; i < data.length; i += 4) [light, cover] = [light + data[i] * data[i + 3], cover + data[i + 3]];
  return light / cover;
}"""


@contextmanager
def chromium():
    """A browser that is named must be there. Otherwise, tests without one are skipped."""
    from playwright.sync_api import sync_playwright

    named = os.environ.get("DENDLEARN_TEST_BROWSER")
    path = shutil.which(named or "chromium") or named or shutil.which("chromium-browser")
    if not path:
        pytest.skip("put chromium on PATH, or name a browser in DENDLEARN_TEST_BROWSER")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


class Visit:
    """An open page, with every request that it made and every error that it raised."""

    def __init__(self, browser, path, width=1200, in_frame=False, on_phone=False):
        screen = PHONE if on_phone else {"width": width, "height": 1100}
        self.tab = browser.new_page(viewport=screen, is_mobile=on_phone, has_touch=on_phone)
        self.requests, self.errors = [], []
        self.tab.on("request", lambda request: self.requests.append(request.url))
        self.tab.on("pageerror", lambda error: self.errors.append(str(error)))
        # A request that the page's own policy stops shows only here.
        self.tab.on("console", lambda one: self.errors.extend([one.text] * (one.type == "error")))
        self.tab.goto(path.absolute().as_uri())
        self.page = self.tab.frames[-1] if in_frame else self.tab.main_frame
        self._wait()

    def _wait(self):
        self.page.wait_for_selector('#viewer[aria-busy="false"]')

    def choose(self, **choices):
        for name, value in choices.items():
            self.page.select_option(f"#{name}", str(value))
            self._wait()

    def choices(self, name):
        return self.page.locator(f"#{name} option").all_text_contents()

    def text(self, name):
        return self.page.text_content(f"#{name}").replace("−", "-")

    def number(self, name):
        return float(self.text(name).split()[0])

    def drag_slider(self, share):
        self.page.locator("#time").scroll_into_view_if_needed()
        box, mouse = self.page.locator("#time").bounding_box(), self.tab.mouse
        mouse.move(box["x"] + 8, box["y"] + box["height"] / 2)
        mouse.down()
        mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2, steps=2)
        mouse.up()

    def outermost(self, right, down):
        return self.page.locator("#scene").evaluate(_OUTERMOST, [right, down])

    def click_outermost(self, right, down):
        self.page.click("#scene", position=self.outermost(right, down))

    def touch(self, *paths):
        """Fingers on the scene, each from one place on it to another, as the browser gets them from a screen."""
        box, session = self.page.locator("#scene").bounding_box(), self.tab.context.new_cdp_session(self.tab)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 4]):
            places = [np.add(start, np.subtract(end, start) * step / 4) for start, end in paths]
            fingers = [{"id": n, "x": box["x"] + x, "y": box["y"] + y} for n, (x, y) in enumerate(places)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        self.settle()

    def settle(self):
        self.page.evaluate(
            "async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }"
        )

    def is_in_view(self, name):
        box = self.page.locator(f"#{name}").bounding_box()
        return -1 <= box["y"] <= self.tab.viewport_size["height"] + 1 - box["height"]

    def brightness(self, selector):
        """Of each pixel on the screen, from 0 to 255."""
        return np.array(Image.open(io.BytesIO(self.page.locator(selector).first.screenshot())).convert("L"))

    def colour_at(self, place):
        return self.page.locator("#scene").evaluate(_COLOUR, place)

    def redness(self):
        return self.page.locator("#scene").evaluate(_REDNESS)
