const MANY_VERTICES = 60000; // about 6,000 edges
const SAMPLE_STRIDE = 16; // as in scene.py

// Without a graphics card, a frame of 40,000 edges takes seconds. So while the camera moves, draw
// only the start of each line, which is a sample of its edges. Plotly has no public way to do
// this without rebuilding the scene; if its insides change, all edges are simply drawn.
function thinWhileMoving(plot) {
  const counts = new Map();
  const scene = () => plot._fullLayout?.scene?._scene?.glplot;
  let timer;
  const thin = () => {
    clearTimeout(timer);
    if (counts.size) return;
    const lines = (scene()?.objects ?? []).filter((object) => "dashScale" in object);
    if (lines.reduce((sum, line) => sum + line.vertexCount, 0) < MANY_VERTICES) return;
    for (const line of lines) {
      counts.set(line, line.vertexCount);
      line.vertexCount = Math.ceil(line.vertexCount / SAMPLE_STRIDE);
    }
  };
  const restore = () => {
    for (const [line, count] of counts) Object.assign(line, { vertexCount: count, dirty: true });
    counts.clear();
  };
  const restoreSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(restore, 400);
  };
  plot.addEventListener("pointermove", (event) => event.buttons && thin(), true);
  plot.addEventListener("wheel", () => (thin(), restoreSoon()), { capture: true, passive: true });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, restoreSoon, true);
  return restore;
}

// A view is parsed and drawn only when it is looked at, so a large page opens at once.
for (const views of document.querySelectorAll(".views")) {
  const plot = views.querySelector(".plot");
  const buttons = [...views.querySelectorAll(".tabs button")];
  const sources = views.querySelectorAll("script");
  const restore = thinWhileMoving(plot);
  const draw = async (chosen) => {
    restore();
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
