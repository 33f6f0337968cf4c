// Step each map of the harvest through its periods.
for (const control of document.querySelectorAll("[data-stepper]")) control.hidden = false;

for (const figure of document.querySelectorAll(".harvest")) {
  const slider = figure.querySelector("input");
  // Only a map of whole patches has colours to change. A map of sites has an image for each period.
  const colours = figure.querySelector("[data-colours]")?.dataset.colours.split(" ");

  function show() {
    for (const part of figure.querySelectorAll("[data-period]")) {
      part.toggleAttribute("hidden", part.dataset.period !== slider.value);
    }
    for (const patch of figure.querySelectorAll("[data-classes]")) {
      const colour = colours[patch.dataset.classes[slider.value]];
      patch.setAttribute("fill", colour);
      patch.setAttribute("stroke", colour);
    }
    slider.setAttribute("aria-valuetext", figure.querySelector("figcaption > :not([hidden])").textContent);
  }

  function step(periods) {
    slider.stepUp(periods);
    show();
  }

  slider.addEventListener("input", show);
  for (const button of figure.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => step(Number(button.dataset.step)));
    button.addEventListener("keydown", ({ key }) => step({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0));
  }
  show();
}
