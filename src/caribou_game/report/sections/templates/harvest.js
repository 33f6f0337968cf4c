// Step each map of the harvest through its periods. On paper, and without scripts, they all stand side by side.
for (const slider of document.querySelectorAll(".harvest input")) {
  const figure = slider.closest(".harvest");
  const periods = [...figure.querySelectorAll(".periods > figure")];
  figure.classList.add("stepping");
  for (const control of document.querySelectorAll("[data-stepper]")) control.hidden = false;

  function show() {
    periods.forEach((period, k) => period.classList.toggle("shown", k === Number(slider.value)));
    slider.setAttribute("aria-valuetext", periods[slider.value].querySelector("figcaption").textContent);
  }

  function step(count) {
    slider.stepUp(count);
    show();
  }

  slider.addEventListener("input", show);
  for (const button of figure.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => step(Number(button.dataset.step)));
    button.addEventListener("keydown", ({ key }) => step({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0));
  }
  show();
}
