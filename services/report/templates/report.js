"use strict";

const config = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  showTips: false,
  typesetMath: false,
};

// Plotly reads numbers on a date axis in the reader's own zone, and text as it stands.
function wallClock(packed) {
  const bytes = Uint8Array.from(atob(packed.bdata), (letter) => letter.charCodeAt(0));
  const text = (minute) => new Date(minute * 60000).toISOString().slice(0, 16);
  return Array.from(new Int32Array(bytes.buffer), text);
}

// On a phone, long names of bars stand above them, where they take none of their length.
function shape(chart) {
  const width = chart.clientWidth;
  if (!chart.bars) return { width };
  const { names, layout } = structuredClone(chart.bars);
  const above = width < 570;
  const height = layout.height + (above ? 18 * names.length : 0);
  const place = { x: 0, xref: "paper", xanchor: "left", yanchor: "bottom", yshift: 5, showarrow: false };
  chart.style.height = `${height}px`;
  const { margin, yaxis, bargap, annotations = [] } = layout;
  if (!above) return { width, height, margin, yaxis, bargap, annotations };
  return {
    width,
    height,
    margin: { ...margin, l: 8 },
    yaxis: { ...yaxis, showticklabels: false, range: [names.length - 0.7, -0.7] },
    bargap: 0.72,
    annotations: [...annotations, ...names.map((text, y) => ({ ...place, text, y }))],
  };
}

function draw(chart) {
  if (chart.layout) return;
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  if (layout.xaxis.type === "date") data.forEach((trace) => (trace.x = wallClock(trace.x)));
  const names = data[0]?.orientation === "h" && layout.yaxis.type === "category" ? data[0].y : [];
  if (names.some((name) => name.length > 16)) chart.bars = structuredClone({ names, layout });
  Plotly.newPlot(chart, data, { ...layout, ...shape(chart) }, config);
}

function fit(chart) {
  const width = chart.clientWidth;
  if (chart.layout && width && chart.layout.width !== width) Plotly.relayout(chart, shape(chart));
}

const charts = [...document.querySelectorAll(".chart")];

// The browser lays out its pages straight after this event, so the charts must fit them now.
addEventListener("beforeprint", () => {
  document.body.classList.add("printing");
  charts.forEach(fit);
  charts.forEach(draw);
});
addEventListener("afterprint", () => {
  document.body.classList.remove("printing");
  charts.forEach(fit);
});
addEventListener("resize", () => charts.forEach(fit));

// One chart at a time, so that the first screen can be read while the rest are drawn.
(async () => {
  for (const chart of charts) {
    draw(chart);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = charts.length;
})();
