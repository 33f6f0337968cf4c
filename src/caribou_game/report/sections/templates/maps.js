// Switches the map and describes its patches. Users' text only ever goes into textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const map = document.getElementById("map");
const tip = document.getElementById("tip");
const pointed = document.getElementById("pointed");
const buttons = document.querySelectorAll("[data-view]");
let view = data.views[document.querySelector("[aria-pressed=true]").dataset.view];

function show(chosen) {
  view = data.views[chosen];
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.view === chosen);
  for (const panel of document.querySelectorAll("[data-panel]")) panel.hidden = panel.dataset.panel !== chosen;
  for (const patch of map.querySelectorAll("[data-patch]")) {
    patch.setAttribute("fill", view.colours[view.classes[patch.dataset.patch]]);
  }
  hideTip();
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function hideTip() {
  tip.hidden = true;
  pointed.removeAttribute("d");
}

function describe(event) {
  const patch = event.target.dataset?.patch;
  if (patch === undefined) return hideTip();
  const list = document.createElement("dl");
  for (const [label, values] of [...data.figures, ...view.figures]) {
    if (values[patch]) list.append(element("dt", label), element("dd", values[patch]));
  }
  tip.replaceChildren(element("b", `${data.ids[patch]}: ${view.labels[view.classes[patch]]}`), list);
  pointed.setAttribute("d", event.target.getAttribute("d"));
  tip.hidden = false;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  const below = event.clientY + 18 + tip.offsetHeight < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(event.clientX + 14, room))}px`;
  tip.style.top = `${Math.max(0, below ? event.clientY + 18 : event.clientY - 18 - tip.offsetHeight)}px`;
}

for (const button of buttons) button.addEventListener("click", () => show(button.dataset.view));
map.addEventListener("pointermove", describe);
map.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
document.addEventListener("pointerdown", describe);
document.addEventListener("wheel", hideTip, { passive: true });
document.addEventListener("touchmove", hideTip, { passive: true });
