// A view is parsed and drawn only when it is looked at, so a large page opens at once.
for (const views of document.querySelectorAll(".views")) {
  const plot = views.querySelector(".plot");
  const buttons = [...views.querySelectorAll(".tabs button")];
  const sources = views.querySelectorAll("script");
  const draw = async (chosen) => {
    delete plot.dataset.view;
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === chosen));
    const { data, layout } = JSON.parse(sources[chosen].textContent);
    layout.uirevision = "kept"; // the camera stays where the reader put it
    await Plotly.react(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      modeBarButtonsToRemove: ["sendChartToCloud"],
    });
    plot.dataset.view = chosen;
  };
  buttons.forEach((button, index) => button.addEventListener("click", () => draw(index)));
  new IntersectionObserver((entries, observer) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    observer.disconnect();
    if (!views.querySelector("[aria-pressed]")) draw(0);
  }).observe(plot);
}
