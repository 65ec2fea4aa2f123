// Charts. Plotly reads markup in labels, so none holds a user's text.

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const axis = (text, more) => ({ title: { text, standoff: 6 }, gridcolor: colour("line"), zeroline: false, automargin: true, ...more });
const VOL = { tickformat: ".1~%", hoverformat: ".2%" };
const line = (name, x, y, shade, more) => ({ name, x, y, mode: "lines", line: { color: colour(shade), width: 2 }, ...more });
const dots = (name, x, y, shade, symbol, size = 6) => ({ name, x, y, mode: "markers", marker: { color: colour(shade), symbol, size } });

function draw(chart, traces, layout) {
  const common = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("quiet"), size: 11, family: "system-ui, sans-serif" },
    margin: { l: 10, r: 8, t: 8, b: 10 },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
  };
  return Plotly.react(chart, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true, scrollZoom: false });
}

const rowsAt = (quotes, time) =>
  [...quotes.times.keys()].filter((row) => quotes.times[row] === time).sort((a, b) => quotes.strikes[a] - quotes.strikes[b]);
const columns = (quotes, rows, name) => [rows.map((row) => quotes.strikes[row]), rows.map((row) => quotes[name][row])];

export function smile(chart, quotes, time, curve, fit) {
  const rows = rowsAt(quotes, time);
  const used = rows.filter((row) => !quotes.dropped[row]);
  const covered = new Set(used.map((row) => quotes.strikes[row])); // its twin would hide the quote in use
  const dropped = rows.filter((row) => !covered.has(quotes.strikes[row]));
  const traces = used.some((row) => quotes.bid_vols[row] !== null)
    ? [
        dots("bid", ...columns(quotes, used, "bid_vols"), "good", "triangle-up"),
        dots("ask", ...columns(quotes, used, "ask_vols"), "bad", "triangle-down"),
      ]
    : [dots("quote", ...columns(quotes, used, "vols"), "text", "circle", 7)];
  traces.push(line("surface", curve.strikes, curve.values[0], "accent"));
  if (fit) traces.push(line(fit.model.type, ...columns(fit.quotes, rowsAt(fit.quotes, time), "model_vols"), "warn"));
  if (dropped.length) {
    const heights = dropped.map((row) => quotes.vols[row] ?? quotes.fitted_vols[row]);
    const marks = dots("dropped", dropped.map((row) => quotes.strikes[row]), heights, "quiet", "x");
    traces.push({ ...marks, text: dropped.map((row) => quotes.dropped[row]) });
  }
  return draw(chart, traces, { xaxis: axis("strike"), yaxis: axis("implied vol", VOL), showlegend: true });
}

export function density(chart, answer) {
  const trace = line("density", answer.strikes, answer.pdf, "accent", { fill: "tozeroy", fillcolor: "#4fb3ff22" });
  return draw(chart, [trace], { xaxis: axis("price at expiry"), yaxis: axis("density") });
}

export function surface(chart, grid) {
  const hovertemplate = "strike %{x:.5g}<br>%{y:.3g} years<br>%{z:.2%}<extra></extra>";
  const trace = { type: "surface", x: grid.strikes, y: grid.times, z: grid.values, colorscale: "Viridis", showscale: false, hovertemplate };
  const side = (text, more) => ({ title: { text }, gridcolor: colour("line"), nticks: 5, ...more });
  const scene = {
    xaxis: side("strike"),
    yaxis: side("years"),
    zaxis: side("vol", VOL),
    aspectratio: { x: 1, y: 1, z: 0.65 },
    camera: { eye: { x: 1.25, y: -1.35, z: 0.55 }, center: { x: 0, y: 0, z: -0.17 } },
  };
  return draw(chart, [trace], { scene, margin: { l: 0, r: 0, t: 0, b: 0 } });
}

export function fitted(chart, quotes) {
  const times = [...new Set(quotes.times)];
  const shown = times.filter((_, index) => index % Math.ceil(times.length / 4) === 0);
  const traces = shown.flatMap((time) => [
    dots("market", ...columns(quotes, rowsAt(quotes, time), "market_vols"), "text", "circle", 3),
    line("model", ...columns(quotes, rowsAt(quotes, time), "model_vols"), "warn"),
  ]);
  traces.slice(2).forEach((trace) => (trace.showlegend = false));
  return draw(chart, traces, { xaxis: axis("strike"), yaxis: axis("implied vol", VOL) });
}

export function interval(chart, estimates) {
  const paths = estimates.map((each) => each.paths);
  const bound = (side) => estimates.map((each) => each.results[0].interval[side]);
  const edge = { mode: "lines+markers", marker: { size: 4 }, line: { color: colour("quiet"), width: 1 } };
  const traces = [
    { ...edge, x: paths, y: bound(0), name: "low", showlegend: false },
    { ...edge, x: paths, y: bound(1), name: "95% interval", fill: "tonexty", fillcolor: "#4fb3ff22" },
    line("price", paths, estimates.map((each) => each.results[0].price), "accent", { mode: "lines+markers" }),
  ];
  return draw(chart, traces, { xaxis: axis("paths"), yaxis: axis("price") });
}
