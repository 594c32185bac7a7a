"""The pages in Chromium, at a phone's width. One start of it serves both, each in a frame."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import rapopt

NAMES = ["</script><img src=x>", "<b>&amp;", "泵 $x$"]
SEEN = """const seen = {
    images: [...document.images].map(image => [image.naturalWidth > 0, getComputedStyle(image).display]),
    spilt: [...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth).length,
    names: [...document.querySelectorAll('.narrow .name')].map(name => name.textContent),
    fits: document.documentElement.scrollWidth <= innerWidth,
    fetched: performance.getEntriesByType('resource').length,
};"""
CLICKS = """
const shown = () => [...document.querySelectorAll('#picked tr')].map(
    row => [row.className, ...[...row.cells].map(cell => cell.textContent)]);
const budget = document.querySelector('#budgets input[type=number]'), chart = document.getElementById('chart');
const set = value => {
    budget.value = value;
    for (const kind of ['input', 'change']) budget.dispatchEvent(new Event(kind));
};
seen.budget = budget.value;
set(9); seen.within = shown();
document.getElementById('better').click(); seen.stepped = shown();
const {right, top} = chart.getBoundingClientRect();
chart.dispatchEvent(new MouseEvent('click', {clientX: right - 20, clientY: top + 40})); seen.clicked = shown();
set(1); seen.none = document.getElementById('picked').textContent;
"""
HOLDER = """<script>const all = {}; onmessage = ({data}) => {
    document.body.dataset.seen = JSON.stringify(Object.assign(all, data)) }</script>
<iframe src="design.html" width="390"></iframe><iframe src="front.html" width="390"></iframe>"""


def test_pages_in_a_real_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    subsystems = [
        {"name": name, "max_units": 3, "components": [{"name": name, "mtbf": 900 + 99 * n, "uses": {"cost": 1 + n}}]}
        for n, name in enumerate(NAMES)
    ]
    lump = {"name": "Hochdruckeinspeisepumpe" * 3, "mtbf": 1e6, "uses": {"cost": 1 / 3}}
    subsystems.append({"name": lump["name"], "max_units": 1, "components": [lump]})
    problem = rapopt.load({"name": NAMES[0], "mission_time": 100, "subsystems": subsystems})
    front = rapopt.front(problem)
    for name, item, steps in (("design", rapopt.solve(problem), ""), ("front", front, CLICKS)):
        rapopt.save(item, page := tmp_path / f"{name}.html")
        probe = f"<script>onload = () => {{ {SEEN} {steps} parent.postMessage({{{name}: seen}}, '*') }}</script>"
        page.write_text(page.read_text("utf-8").replace("</body>", f"{probe}</body>"), "utf-8")
    (holder := tmp_path / "both.html").write_text(HOLDER)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--virtual-time-budget=3000", *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    ran = subprocess.run([browser, *flags, "--dump-dom", holder.as_uri()], capture_output=True, timeout=120)
    pages = json.loads(html.unescape(re.search(r'data-seen="([^"]*)"', ran.stdout.decode())[1]))
    for seen in (pages["design"], pages["front"]):
        assert seen["names"][:3] == NAMES
        assert seen["images"] == [[True, "none"], [True, "block"]]  # the first is for a desk and for paper
        assert (seen["fits"], seen["spilt"], seen["fetched"]) == (True, 0, 0)

    assert pages["front"]["budget"] == "18.334"  # 18 and a third, rounded up
    within = front.best_within(cost=9)
    above = front.points[list(front).index(within) + 1]
    for step, point, before in (
        ("within", within, front.knee()),
        ("stepped", above, within),
        ("clicked", front.points[-1], above),
    ):
        rows = {name: (mark, value) for mark, name, value, *_ in pages["front"][step]}
        assert float(rows["unreliability"][1]) == pytest.approx(point.unreliability, rel=1e-3)
        for now, then in zip(point.design, before.design, strict=True):
            name = now.subsystem
            assert rows[name] == ("changed" * (now != then), f"{now.units[name]} × {name}")
    assert "No design" in pages["front"]["none"]
