// Works out a position from the solved menus and shows it. A position is an index into each FMU's offers.
// Users' text only ever goes into textContent.
const { land, games } = JSON.parse(document.getElementById("menus").textContent);
const ROUNDING = 1e-7; // of a share, or relative to a limit
const neighbours = land.area.map(() => []);
for (const [a, b] of land.edges) {
  neighbours[a].push(b);
  neighbours[b].push(a);
}

// Numbers are written as views/wording.py writes them.
const sum = (values) => values.reduce((total, value) => total + value, 0);
const percent = (share) => `${(100 * share).toFixed(1).replace("-0.0", "0.0")}%`;
const stated = (share) => `${+(100 * share).toPrecision(6)}%`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function amount(value) {
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-4 || size >= 1e10) return value.toExponential(2).replace(/(e.)(\d)$/, "$10$2");
  const digits = Math.max(2 - Math.floor(Math.log10(size)), size < 1000 ? 1 : 0);
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

// The connected pieces of the protected (1) or the open (0) land.
function piecesOf(pattern, kind) {
  const unseen = pattern.map((own) => own === kind);
  const pieces = [];
  for (let first = 0; first < unseen.length; first++) {
    if (!unseen[first]) continue;
    unseen[first] = false;
    const piece = [first];
    for (const patch of piece) {
      for (const other of neighbours[patch]) {
        if (unseen[other]) piece.push(other);
        unseen[other] = false;
      }
    }
    pieces.push(piece);
  }
  return pieces;
}

function outcomeOf({ fmus, rules }, position) {
  const offers = fmus.map((fmu, k) => fmu.offers[position[k]]);
  const pattern = land.area.map(() => 0);
  fmus.forEach((fmu, k) => fmu.members.forEach((patch, j) => (pattern[patch] = +offers[k].pattern[j])));
  const held = (amounts) => sum(amounts.filter((_, patch) => pattern[patch]));
  const [open, closed] = [0, 1].map((kind) => piecesOf(pattern, kind));
  const revenue = sum(offers.map((offer) => offer.revenue));
  const most = sum(fmus.map((fmu, k) => Math.max(fmu.most, offers[k].revenue)));
  const losses = offers.filter((_, k) => fmus[k].most > 0).map((offer) => offer.loss);
  return {
    offers, pattern, held, open, closed, revenue, losses,
    share: held(land.area) / sum(land.area),
    habitatPercent: held(land.habitat) * land.percentPerScore,
    loss: most > 0 ? 1 - revenue / most : 0,
    largest: Math.max(0, ...losses),
    extra: Math.max(closed.length - rules.protectedPieces, 0) + Math.max(open.length - rules.openPieces, 0),
  };
}

// The name of each rule that an outcome breaks, and how it does.
function* breaches(rules, now, fewestExtra) {
  if (rules.band && (now.share < rules.band[0] - ROUNDING || now.share > rules.band[1] + ROUNDING)) {
    const side = now.share < rules.band[0] ? "below" : "above";
    yield ["area", `${percent(now.share)} is protected, ${side} the ${rules.band.map(stated).join(" to ")} allowed.`];
  }
  if (rules.sameLevel && new Set(now.offers.map((offer) => offer.text.level)).size > 1) {
    yield ["equal levels", "Every company must have the same level."];
  }
  const least = Math.min(now.largest, ...now.losses);
  if (rules.lossSpread !== null && now.largest - least > rules.lossSpread + ROUNDING) {
    const allowed = `may differ by ${stated(rules.lossSpread).slice(0, -1)} percentage points`;
    yield ["equal losses", `Losses run from ${percent(least)} to ${percent(now.largest)}, and ${allowed}.`];
  }
  const stranded = now.open.filter((piece) => !piece.some((patch) => land.entry[patch]));
  if (rules.roadAccess && stranded.length) {
    yield ["road access", `No road enters ${counted(stranded.length, "piece")} of open land.`];
  }
  const boundary = sum(land.edges.map(([a, b], k) => (now.pattern[a] === now.pattern[b] ? 0 : land.border?.[k] ?? 1)));
  // The rules of landscape/range_rules.py. The sign is 1 for a floor and -1 for a cap.
  for (const { quantity, amounts, perBoundary, sign, limit } of rules.limits) {
    const total = now.held(amounts) + perBoundary * boundary;
    if (sign * (total - limit) < -ROUNDING * Math.abs(limit)) {
      yield [quantity, `It is ${amount(total)}, and ${sign > 0 ? "must reach" : "may be at most"} ${amount(limit)}.`];
    }
  }
  if (now.extra > fewestExtra) {
    const closed = `Protected land is in ${counted(now.closed.length, "piece")}, with ${rules.protectedPieces} allowed`;
    yield ["pieces", `${closed}, and open land in ${now.open.length}, with ${rules.openPieces} allowed.`];
  }
}

function element(tag, textContent, className = "") {
  return Object.assign(document.createElement(tag), { textContent, className });
}

// A copy of the page's main map, and its patches in the tables' order.
function copyOfMap() {
  const map = document.getElementById("map").cloneNode(true);
  const patches = [];
  for (const part of map.querySelectorAll("defs, #pointed")) part.remove();
  for (const patch of map.querySelectorAll("[data-patch]")) {
    patches[(patch.dataset.place = patch.dataset.patch)] = patch;
    delete patch.dataset.patch;
  }
  map.removeAttribute("id");
  map.setAttribute("aria-label", "Map of the present position");
  return [map, patches];
}

// Put the chart's ring at an outcome, or at the chart's edge if the outcome lies beyond it.
function mark(ring, axes, now) {
  const along = [100 * now.largest, now.habitatPercent].map((value, k) => (value - axes[k][0]) / (axes[k][1] - axes[k][0]));
  const within = along.map((part) => Math.min(Math.max(part, 0), 1));
  const [x, y] = within.map((part, k) => axes[k][2] + part * (axes[k][3] - axes[k][2]));
  ring.setAttribute("transform", `translate(${x} ${y})`);
  const label = ring.querySelector("text");
  label.textContent = along.some((part, k) => part !== within[k]) ? "off the chart" : "";
  label.setAttribute("x", within[0] > 0.5 ? -50 : 50);
  label.setAttribute("y", within[1] > 0.5 ? 14 : -6);
}

function setUp(panel, game) {
  const one = (selector) => panel.querySelector(selector);
  const all = (selector) => [...panel.querySelectorAll(selector)];
  const sliders = all("input");
  const [map, patches] = copyOfMap();
  one(".board figure").prepend(map);
  // Extra pieces break no rule where the regulator cannot do without them.
  const fewestExtra = Math.min(...[game.start, ...game.choices].map((position) => outcomeOf(game, position).extra));

  function show() {
    const position = sliders.map((slider) => slider.valueAsNumber);
    const now = outcomeOf(game, position);
    patches.forEach((patch, j) => patch.setAttribute("fill", land.colours[land.classes[now.pattern[j]][j]]));
    const figures = {
      share: percent(now.share),
      habitat: land.percentPerScore ? percent(now.habitatPercent / 100) : "–",
      largest: percent(now.largest),
      pieces: now.closed.length,
      piecesWord: `protected ${now.closed.length === 1 ? "piece" : "pieces"}`,
      open: counted(now.open.length, "piece"),
      revenue: `${amount(now.revenue / land.scale.size)} ${land.scale.word}`.trim(),
      loss: percent(now.loss),
    };
    for (const cell of all("[data-figure]")) cell.textContent = figures[cell.dataset.figure];
    all(".slider").forEach((row, k) => {
      const { text, loss } = now.offers[k];
      for (const cell of row.querySelectorAll("[data-own]")) cell.textContent = text[cell.dataset.own];
      row.style.setProperty("--share", Math.min(loss, 1));
      sliders[k].setAttribute("aria-valuetext", `${text.level}, loss ${text.loss}`);
    });

    const broken = [...breaches(game.rules, now, fewestExtra)];
    const extra = now.extra ? `, with ${counted(now.extra, "extra piece")}` : "";
    const kept = game.rules.undisturbed
      ? `Undisturbed share not checked; keeps the other rules${extra}`
      : `Keeps the rules${extra}; undisturbed not checked`;
    const names = broken.map(([name]) => name);
    one(".verdict").textContent = names.length ? `Breaks ${counted(names.length, "rule")}: ${names.join(", ")}` : kept;
    panel.classList.toggle("broken", broken.length > 0);
    one(".breaches").replaceChildren(...broken.map(([name, how]) => element("p", `Rule of ${name}. ${how}`, "warning")));
    mark(one(".here"), game.axes, now);
    all("[data-command]").forEach((code, shell) => {
      const { stem, assign } = game.commands[shell];
      const words = [...stem, ...position.map((offer, k) => assign[k][offer])];
      code.replaceChildren(...words.flatMap((word) => [" ", element("span", word)]).slice(1));
    });
  }

  function moveTo(position) {
    sliders.forEach((slider, k) => (slider.value = position[k]));
    show();
  }

  const points = all("[data-choice]");
  points.forEach((point, k) => {
    point.setAttribute("role", "button");
    point.tabIndex = 0;
    point.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      moveTo(game.choices[k]);
    });
  });
  // A finger is wider than a point, so a click beside the points goes to the nearest.
  one(".choices svg").addEventListener("click", (event) => {
    const distances = points.map((point) => {
      const box = point.getBoundingClientRect();
      return Math.hypot(box.x + box.width / 2 - event.clientX, box.y + box.height / 2 - event.clientY);
    });
    const chosen = event.detail ? distances.indexOf(Math.min(...distances)) : points.indexOf(event.target);
    if (chosen >= 0) moveTo(game.choices[chosen]);
  });
  for (const slider of sliders) slider.addEventListener("input", show);
  for (const button of all("[data-go]")) button.addEventListener("click", () => moveTo(button.dataset.go.split(",")));
  moveTo(game.start);
}

const panels = document.querySelectorAll("[data-game]");
const picker = document.getElementById("game");
const pick = () => panels.forEach((panel, k) => (panel.hidden = k !== (picker?.selectedIndex ?? 0)));
panels.forEach((panel, k) => setUp(panel, games[k]));
picker?.addEventListener("change", pick);
pick();
for (const part of document.querySelectorAll("[data-scripted]")) part.hidden = false;
