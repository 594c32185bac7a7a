// Picks a design from a front. Names reach the page only as text nodes.
"use strict";
(() => {
  const front = JSON.parse(document.getElementById("front").textContent);
  const { fails, works, resources, choices, axis } = front;
  const budgeted = resources.slice(0, front.budgets);
  const [across, shade] = budgeted;
  const points = fails.map((_, point) => point);
  const [chart, panel] = ["chart", "picked"].map(id => document.getElementById(id));
  const BLUE = "#1f5f9e", ORANGE = "#d9480f", SOFT = "#566273", INK = "#1c2430";
  const SHADES = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [230, 210, 30]];
  const MOST_ROWS = 30; // of a design; in a larger one, the changes come first and the rest are folded
  const LONG_WORD = /\S{24}/; // would push the columns after it off the page, so it may be broken
  const REACH = 40; // pixels from a point within which a click picks it
  const TOLERANCE = 1 + 1e-12; // three of 0.1 fit a budget of 0.3

  const span = values => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
  const nines = failure => -Math.log10(Math.max(failure, 1e-30));
  for (const resource of budgeted) [resource.least, resource.most] = span(resource.used);

  // Numbers, as in the rest of the page.
  const raised = power => [...String(power)].map(sign => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)]).join("");
  function rounded(value, digits = 4) {
    if (value && Math.abs(value) < 1e-3) {
      const [mantissa, power] = value.toExponential(digits - 1).split("e");
      return `${+mantissa} × 10${raised(+power)}`;
    }
    const whole = Math.abs(value) >= 10 ** digits;
    return value.toLocaleString("en-US", whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
  }
  const number = value => rounded(value, +value.toPrecision(7) === +value.toPrecision(12) ? 7 : 4);
  function nearOne(point) {
    const failure = fails[point];
    if (failure > 0.5 || !failure) return rounded(works[point]);
    return failure < 1e-7 ? `1 − ${rounded(failure)}` : (1 - failure).toFixed(3 - Math.floor(Math.log10(failure)));
  }
  const signed = (change, show) => (change ? (change > 0 ? "+" : "−") + show(Math.abs(change)) : "");
  function band(failure) {
    const level = [1e-1, 1e-2, 1e-3, 1e-4].filter(ceiling => failure < ceiling).length;
    return level ? `SIL ${level}` : "no SIL";
  }

  function element(tag, content = [], properties = {}) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...[content].flat());
    return made;
  }
  function table(header, rows, kind) {
    const style = (text, place) => (LONG_WORD.test(text) ? "long" : place ? kind : "");
    const cells = (row, tag) => row.map((text, place) => element(tag, text, { className: style(text, place) }));
    const lines = rows.map(row => element("tr", cells(row.cells, "td"), { className: row.changed ? "changed" : "" }));
    const body = element("tbody");
    for (const line of lines) body.append(line);
    return element("table", [element("thead", element("tr", cells(header, "th"))), body]);
  }

  // `picked` is null while no design fits the budgets. `before` is the design that it is compared with.
  let picked = front.start, before = null, settled = front.start;
  const within = point => budgeted.every(({ used, budget }) => used[point] <= budget * TOLERANCE);
  const best = (allowed, key) => allowed.reduce((a, b) => (a === null || key(b) < key(a) ? b : a), null);

  function figures() {
    const row = (name, show, change = () => "") => ({
      cells: [name, show(picked), ...(before === null ? [] : [show(before), change()])],
    });
    const percent = () => fails[before] ? signed(100 * (fails[picked] / fails[before] - 1), v => `${rounded(v, 3)}%`) : "";
    const rows = [row(front.figure, nearOne), row(front.complement, point => rounded(fails[point]), percent)];
    if (front.banded) rows.push(row("band (no certification)", point => band(fails[point]) + front.doubt));
    const hours = point => 8760 * fails[point];
    if (front.longRun) {
      rows.push(row("hours down a year", p => rounded(hours(p)), () => signed(hours(picked) - hours(before), rounded)));
    }
    for (const { title, used } of resources) {
      rows.push(row(title, p => number(used[p]), () => signed(+(used[picked] - used[before]).toPrecision(9), number)));
    }
    return table(["", "this design", ...(before === null ? [] : ["before", "change"])], rows, "number");
  }

  function design() {
    const rows = choices.map(({ name, options, taken }) => {
      const changed = before !== null && taken[before] !== taken[picked];
      const earlier = before === null ? [] : [changed ? options[taken[before]] : ""];
      return { changed, cells: [name, options[taken[picked]], ...earlier] };
    });
    const header = ["part", "this design", ...(before === null ? [] : ["before"])];
    const changes = rows.filter(row => row.changed);
    const said = before === null ? "Pick another to see what changes." :
      `${changes.length} of ${rows.length} ${rows.length > 1 ? "choices" : "choice"} changed from the design before.`;
    const parts = [element("p", said, { className: "after" })];
    if (rows.length <= MOST_ROWS) return [...parts, table(header, rows, "")];
    const ordered = [...changes, ...rows.filter(row => !row.changed)];
    const rest = [element("summary", `The other ${rows.length - MOST_ROWS}`), table(header, ordered.slice(MOST_ROWS), "")];
    return [...parts, table(header, ordered.slice(0, MOST_ROWS), ""), element("details", rest)];
  }

  // Up is the better design that adds least; down is the best of those that need no more of anything.
  const size = point => budgeted.reduce((sum, { used, least, most }) => sum + used[point] / (most - least || 1), 0);
  const stepUp = () => best(points.filter(p => fails[p] < fails[picked]), size);
  const stepDown = () =>
    best(points.filter(p => fails[p] > fails[picked] && budgeted.every(r => r.used[p] <= r.used[picked])), p => fails[p]);

  function show() {
    const heading = picked === front.knee ? "The knee" : "The design picked";
    const none = [element("h3", "No design of this front is within these budgets.")];
    panel.replaceChildren(...(picked === null ? none : [element("h3", heading), figures(), ...design()]));
    document.getElementById("better").disabled = picked === null || stepUp() === null;
    document.getElementById("leaner").disabled = picked === null || stepDown() === null;
    draw();
  }

  function move(point) {
    if (point !== settled) before = settled;
    else if (before === point) before = null;
    picked = point;
    show();
  }
  const settle = () => (settled = picked ?? settled);

  // In the box, an amount that was worked out is rounded up: typed in again, it still buys that design.
  function roundedUp(amount) {
    if (+amount.toPrecision(7) === +amount.toPrecision(12)) return +amount.toPrecision(7);
    const scale = 10 ** Math.max(4 - Math.floor(Math.log10(amount)), 0);
    return Math.ceil(amount * scale) / scale;
  }
  function setBudget(resource, amount, from) {
    resource.budget = amount;
    for (const input of resource.inputs) if (input !== from) input.value = roundedUp(amount);
  }
  function pick(point) {
    if (point === null) return;
    for (const resource of budgeted) {
      if (resource.used[point] > resource.budget) setBudget(resource, resource.used[point]);
    }
    move(point);
    settle();
  }

  for (const resource of budgeted) {
    const { least, most, title, used } = resource;
    const step = used.every(Number.isInteger) ? 1 : "any";
    resource.inputs = [
      element("input", [], { type: "range", min: least, max: most, step, ariaLabel: `${title} budget` }),
      element("input", [], { type: "number", min: 0, step: "any", ariaLabel: `${title} budget` }),
    ];
    setBudget(resource, most);
    for (const input of resource.inputs) {
      input.addEventListener("input", () => {
        let amount = Number.isNaN(input.valueAsNumber) ? most : input.valueAsNumber;
        // A slider's own steps would give a dozen digits, and might fall just short of its ends.
        if (input.type === "range" && step === "any") amount = Math.min(Math.max(+amount.toPrecision(5), least), most);
        if (input.type === "range" && most - input.valueAsNumber < 1e-9 * most) amount = most;
        setBudget(resource, amount, input);
        move(best(points.filter(within), point => fails[point]));
      });
      input.addEventListener("change", settle);
    }
    document.getElementById("budgets").append(element("label", [element("span", `${title} at most`), ...resource.inputs]));
  }

  // The chart.
  let xs = [], ys = [];
  function colour(part) {
    const place = Math.min(part * (SHADES.length - 1), SHADES.length - 1.001), low = Math.floor(place);
    return `rgb(${SHADES[low].map((v, n) => Math.round(v + (SHADES[low + 1][n] - v) * (place - low)))})`;
  }
  const colours = points.map(p => (shade ? colour((shade.used[p] - shade.least) / (shade.most - shade.least || 1)) : BLUE));

  function roundSteps(low, high, count) {
    const power = 10 ** Math.floor(Math.log10((high - low) / count));
    const step = power * [1, 2, 5, 10].find(factor => factor * power * count >= high - low);
    const first = Math.ceil(Math.max(low, 0) / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(12));
  }

  function draw() {
    const width = chart.clientWidth, height = chart.clientHeight, scale = Math.max(devicePixelRatio, 2);
    Object.assign(chart, { width: width * scale, height: height * scale });
    const pen = chart.getContext("2d");
    pen.scale(scale, scale);
    pen.font = `12px ${getComputedStyle(chart).fontFamily}`;
    pen.textBaseline = "middle";
    const left = 12 + Math.max(20, ...axis.ticks.map(([, label]) => pen.measureText(label).width));
    const top = 28, right = width - 12, bottom = height - 42;
    const [least, most] = span([across.least, across.most, ...front.compared.map(point => point[1])]);
    const margin = 0.04 * (most - least || most || 1), low = least - margin, high = most + margin;
    const x = amount => left + ((right - left) * (amount - low)) / (high - low);
    const y = place => bottom - ((bottom - top) * (place - axis.low)) / (axis.high - axis.low);
    function write(text, atX, atY, align, ink = SOFT) {
      Object.assign(pen, { textAlign: align, fillStyle: ink }).fillText(text, atX, atY);
    }
    function stroke(ink, thickness, trace) {
      Object.assign(pen, { strokeStyle: ink, lineWidth: thickness }).beginPath();
      trace();
      pen.stroke();
    }
    const line = (x1, y1, x2, y2, ink = "#e1e6ed") => stroke(ink, 1, () => (pen.moveTo(x1, y1), pen.lineTo(x2, y2)));

    for (const [place, label] of axis.ticks) {
      line(left, y(place), right, y(place));
      write(label, left - 6, y(place), "right");
    }
    for (const amount of roundSteps(low, high, width < 450 ? 4 : 7)) {
      line(x(amount), top, x(amount), bottom);
      write(number(amount), Math.min(x(amount), width - pen.measureText(number(amount)).width / 2), bottom + 12, "center");
    }
    line(left, bottom, right, bottom, SOFT);
    write(axis.title, 0, 10, "left", INK);
    write(across.title, (left + right) / 2, height - 9, "center", INK);

    xs = across.used.map(x);
    ys = fails.map(failure => y(nines(failure)));
    const radius = points.length > 1500 ? 1.3 : 3.2;
    for (const inside of [false, true]) {
      for (const point of points) {
        if (within(point) !== inside) continue;
        pen.fillStyle = inside ? colours[point] : "#d3d9e1";
        pen.beginPath();
        pen.arc(xs[point], ys[point], radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }
    if (across.budget < across.most && across.budget > low) line(x(across.budget), top, x(across.budget), bottom, SOFT);
    for (const [failure, amount] of front.compared) write("×", x(amount), y(nines(failure)), "center", ORANGE);
    if (front.compared.length) write("× compared", right - 4, bottom - (shade ? 56 : 12), "right", ORANGE);
    if (shade) {
      for (let n = 0; n < 100; n++) Object.assign(pen, { fillStyle: colour(n / 99) }).fillRect(right - 106 + n, bottom - 28, 1.5, 7);
      write(shade.title, right - 6, bottom - 38, "right", INK);
      write(number(shade.least), right - 106, bottom - 11, "left");
      write(number(shade.most), right - 6, bottom - 11, "right");
    }
    function ring(point, size, ink, thickness) {
      for (const [own, extra] of [["#fff", 2], [ink, 0]]) {
        stroke(own, thickness + extra, () => pen.arc(xs[point], ys[point], size, 0, 2 * Math.PI));
      }
    }
    if (front.knee !== null) {
      ring(front.knee, 5.5, INK, 1.5);
      const side = xs[front.knee] - left > 50 ? -1 : 1;
      write("knee", xs[front.knee] + 11 * side, ys[front.knee] - 11, side < 0 ? "right" : "left", INK);
    }
    if (before !== null) ring(before, 8.5, "#8a95a5", 1.5);
    if (picked !== null) ring(picked, 8.5, ORANGE, 2.5);
  }

  chart.addEventListener("click", ({ offsetX, offsetY }) => {
    const distance = point => Math.hypot(xs[point] - offsetX, ys[point] - offsetY);
    const nearest = best(points, distance);
    if (distance(nearest) <= REACH) pick(nearest);
  });
  chart.addEventListener("keydown", event => {
    const step = { ArrowLeft: stepDown, ArrowRight: stepUp }[event.key];
    if (step && picked !== null) {
      event.preventDefault();
      pick(step());
    }
  });
  for (const [id, point] of [["leaner", stepDown], ["better", stepUp], ["knee", () => front.knee]]) {
    document.getElementById(id).addEventListener("click", () => pick(point()));
  }
  document.getElementById("explorer").hidden = false;
  document.body.classList.add("scripted");
  new ResizeObserver(draw).observe(chart);
  show();
})();
