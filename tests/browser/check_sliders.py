"""Move every lab's sliders in JupyterLab, and see each figure change.

    pip install ".[labs,browser]"
    python tests/browser/check_sliders.py [--screenshots FOLDER] [3 6 ...]

It needs Chromium, on PATH or named by --chromium. It prints how long each control takes,
from the click to the new picture, and fails on a cell's error or a picture that stays.
"""

import argparse
import json
import os
import re
import secrets
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from playwright.sync_api import TimeoutError as Timeout
from playwright.sync_api import expect, sync_playwright

from swdelay._cli.labs import write_labs

RUN_MS, ANSWER_MS = 600_000, 60_000  # a first run compiles the engine
PLACES = (0.3, 0.9, 0.6)  # along each slider
DONE = "the last cell has run"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
]
SETTINGS = {
    # Keep every cell in the page, and not only those in view.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@contextmanager
def jupyter_lab(folder, home):
    """Serve the folder on localhost, apart from the user's settings. Yields its address."""
    for name, values in SETTINGS.items():
        path = home / "lab/user-settings/@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    token, log = secrets.token_hex(), home / "server.log"
    environment = os.environ | {
        "JUPYTER_CONFIG_DIR": str(home),
        "JUPYTER_RUNTIME_DIR": str(home),
        "IPYTHONDIR": str(home),
        "JUPYTER_TOKEN": token,
    }
    environment.pop("MPLBACKEND", None)  # it would keep figures out of the notebook
    command = [sys.executable, "-m", "jupyterlab", str(folder), "--no-browser"]
    command += ["--ip=127.0.0.1", "--port=0", "--allow-root", "--expose-app-in-browser"]
    command += ["--LabApp.extension_manager=readonly"]  # which asks no registry
    with log.open("w") as output:
        server = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 120
        while "is running at" not in log.read_text():
            if server.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"JupyterLab did not start:\n{log.read_text()}")
            time.sleep(0.2)
        yield json.loads(next(home.glob("jpserver-*.json")).read_text())["url"], token
    finally:
        server.terminate()
        server.wait()


def run_all(page, path, address, token):
    """Open a notebook and run it. Returns how many of its cells have sliders."""
    notebook = json.loads(path.read_text("utf-8"))
    cells = notebook["cells"]
    last = next(cell for cell in cells if cell["cell_type"] == "code")
    cells.append(last | {"id": "done", "source": [f"print({DONE!r})"]})
    path.write_text(json.dumps(notebook))

    page.goto(f"{address}lab/workspaces/{path.stem}/tree/{path.name}?token={token}")
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus"
        " === 'idle'"
    )
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    done = page.locator(".jp-OutputArea-output", has_text=DONE)
    expect(done.or_(errors(page)).first).to_be_attached(timeout=RUN_MS)
    return sum("@interact" in "".join(cell["source"]) for cell in cells)


def errors(page):
    """Tracebacks and warnings, but not the notice of compiling, or a progress bar."""
    printed = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    failed = page.locator('[data-mime-type="application/vnd.jupyter.error"]')
    return failed.or_(printed.filter(has_text=re.compile("Warning|Traceback|Not yet")))


def answer_time(panel, move):
    """Seconds from a move until the panel shows another picture."""
    picture = panel.locator("img")
    before = picture.get_attribute("src")
    start = time.perf_counter()
    move()
    panel.page.wait_for_function(
        """([panel, before]) => {
            const picture = panel.querySelector("img");
            return picture && picture.complete && picture.src !== before;
        }""",
        arg=[panel.element_handle(), before],
    )
    seconds = time.perf_counter() - start
    panel.page.wait_for_function(
        "jupyterapp.shell.currentWidget.sessionContext.kernelDisplayStatus === 'idle'"
    )
    # A slider ignores clicks while its handle glides, which can outlast a quick answer.
    expect(panel.locator(".noUi-state-tap")).to_have_count(0)
    return seconds


def moves(control):
    """Clicks along a slider's track, or each other choice of a menu."""
    menu = control.locator("select")
    if menu.count():
        others = range(1, menu.locator("option").count())
        return [partial(menu.select_option, index=k) for k in others]
    track = control.locator(".noUi-base")
    box = track.bounding_box()
    y = box["y"] + box["height"] / 2
    points = [box["x"] + place * box["width"] for place in PLACES]
    handle = control.locator(".noUi-handle").bounding_box()
    if abs(points[0] - handle["x"] - handle["width"] / 2) < 0.15 * box["width"]:
        points = points[1:] + points[:1]  # a click on the handle would move nothing
    return [partial(control.page.mouse.click, x, y) for x in points]


def check_lab(page, path, server, screenshots):
    count = run_all(page, path, *server)
    assert not errors(page).count(), errors(page).all_inner_texts()
    printed = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    assert all(text.strip() for text in printed.all_inner_texts()), "an empty red box"
    panels = page.locator(".widget-interact")
    expect(panels).to_have_count(count)
    for number, panel in enumerate(panels.all(), 1):
        expect(panel.locator("img")).to_be_attached(timeout=ANSWER_MS)
        controls = panel.locator(".widget-slider, .widget-dropdown").all()
        assert controls, f"panel {number} has no controls"
        for control in controls:
            panel.evaluate("panel => panel.scrollIntoView({block: 'center'})")
            name = control.locator("label").inner_text()
            try:
                seconds = [answer_time(panel, move) for move in moves(control)]
            except Timeout:
                shown = errors(page).all_inner_texts()
                sys.exit("\n".join([f"{path.stem}: {name} drew no new figure", *shown]))
            middle, worst = statistics.median(seconds), max(seconds)
            print(f"{path.stem:24}{name:12}{middle:6.2f} s, at worst {worst:.2f} s")
        if screenshots:
            page.screenshot(path=screenshots / f"{path.stem}_{number}.png")
    assert not errors(page).count(), errors(page).all_inner_texts()
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("labs", nargs="*", type=int, help="their numbers; by default, all")
    parser.add_argument("--screenshots", type=Path, help="a folder for one of each panel")
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    parser.add_argument("--chromium", default=found, help="the browser's program")
    options = parser.parse_args()
    if not options.chromium:
        parser.error("chromium is not on PATH; install it, or name it with --chromium")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "labs")
        write_labs(folder, solved=True)
        labs = dict(enumerate(sorted(folder.glob("*.ipynb")), 1))
        if not set(options.labs) <= set(labs):
            parser.error(f"labs must be among {list(labs)}")
        with jupyter_lab(folder, Path(scratch, "home")) as server, sync_playwright() as p:
            browser = p.chromium.launch(executable_path=options.chromium, args=OFFLINE)
            for number in options.labs or labs:
                with browser.new_page(viewport={"width": 1280, "height": 900}) as page:
                    page.set_default_timeout(ANSWER_MS)
                    check_lab(page, labs[number], server, options.screenshots)
    print("Every control changed its figure.")


if __name__ == "__main__":
    main()
