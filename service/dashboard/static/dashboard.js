"use strict";

// Okabe and Ito's colours, each with its own dashes, so that lines differ without colour too.
const STROKES = ["#0072b2", "#d55e00", "#009e73", "#17212b", "#cc79a7", "#e69f00", "#56b4e9", "#777"];
const DASHES = [[], [10, 5], [2, 4], [12, 4, 2, 4], [6, 6], [16, 6], [2, 8], [8, 3, 2, 3]];
const HEIGHT = 230;

const figure = (value) => value == null ? "–" : value.toLocaleString("en", { maximumSignificantDigits: 6 });
const percent = (value) => value == null ? "–" : `${Math.round(100 * value)}%`;

// Shares are stacked with the worst state at the bottom, so that wear rises from the axis.
function stackedShares(chart) {
  const tops = chart.series.map((_, first) =>
    chart.x.map((_, i) => chart.series.slice(first).reduce((sum, each) => sum + each.values[i], 0)));
  const series = chart.series.map((each) => ({
    label: each.label,
    fill: each.fill,
    stroke: "#52606d",
    width: 0.5,
    points: { show: chart.x.length === 1 },
    value: (_plot, _top, _series, i) => percent(i == null ? null : each.values[i]),
  }));
  return [tops, series];
}

function linesOrDots(chart) {
  const dots = chart.kind === "dots";
  const series = chart.series.map((each, index) => ({
    label: each.label,
    stroke: STROKES[index],
    width: 2,
    dash: DASHES[index],
    value: (_plot, value) => figure(value),
    spanGaps: !dots,
    points: dots ? { show: true, size: 4, fill: STROKES[index] } : { show: chart.x.length === 1 },
    ...(dots && { paths: () => null }),
  }));
  return [chart.series.map((each) => each.values), series];
}

function drawWork(plot, chart) {
  const { ctx, bbox } = plot;
  let free = -Infinity;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = "#8a3b00";
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([4, 3]);
  ctx.font = `${12 * devicePixelRatio}px system-ui`;
  ctx.textAlign = "left";
  ctx.textBaseline = "top";
  for (const mark of chart.marks ?? []) {
    const x = plot.valToPos(mark.x, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    const width = ctx.measureText(mark.label).width;
    const left = Math.min(x, bbox.left + bbox.width - width);
    if (chart.kind === "dots" && left > free) {
      ctx.fillText(mark.label, left, bbox.top - 14 * devicePixelRatio);
      free = left + width + 6;
    }
  }
  ctx.restore();
}

function draw(element) {
  const chart = JSON.parse(element.dataset.chart);
  const shares = chart.kind === "shares";
  const [values, series] = shares ? stackedShares(chart) : linesOrDots(chart);
  const plot = new uPlot({
    width: element.clientWidth,
    height: HEIGHT,
    padding: [18, 20, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1e3), chart.zone ?? "UTC"),
    scales: {
      x: { time: Boolean(chart.zone) },
      y: shares ? { range: [0, 1] } : chart.kind === "log" ? { distr: 3 } : {},
    },
    axes: [
      { label: chart.zone ? undefined : chart.xLabel },
      { size: 64, values: (_plot, ticks) => ticks.map((tick) => tick == null ? "" : (shares ? percent : figure)(tick)) },
    ],
    series: [{ label: chart.xLabel }, ...series],
    cursor: chart.sync ? { sync: { key: chart.sync } } : {},
    hooks: { draw: [(self) => drawWork(self, chart)] },
  }, [chart.x, ...values], element);
  new ResizeObserver(() => requestAnimationFrame(() => plot.setSize({ width: element.clientWidth, height: HEIGHT })))
    .observe(element);
}

document.querySelectorAll("[data-chart]").forEach(draw);

// An upload's body is only its file, so its options travel in the query, one for each line.
document.addEventListener("htmx:configRequest", ({ detail }) => {
  const form = detail.elt.closest(".upload");
  if (!form) return;
  for (const [name, value] of new FormData(form)) {
    if (typeof value !== "string") continue;
    for (const line of value.split("\n")) {
      if (line.trim()) detail.path += `&${name}=${encodeURIComponent(line.trim())}`;
    }
  }
});

// A page that has stopped refreshing must not look current.
const trouble = document.getElementById("trouble");
for (const failure of ["htmx:sendError", "htmx:responseError"]) {
  document.addEventListener(failure, () => {
    const message = Object.assign(document.createElement("p"), {
      className: "message",
      role: "alert",
      textContent: "The service is not answering, so this page may be out of date. Check that it is running.",
    });
    trouble.replaceChildren(message);
  });
}
document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  if (detail.shouldSwap) trouble.replaceChildren();
});
