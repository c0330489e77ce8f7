"use strict";
// Draws the charts that a page describes in `data-chart`, fetches the parts that load apart, refreshes the part that
// is marked live, and keeps a chosen file while the server asks about it.

const TEAL = "#0f6b6b", AMBER = "#b45309", GREY = "#7b8a8d";
const stroke = (colour, more) => ({ type: "line", borderColor: colour, backgroundColor: colour, borderWidth: 2, pointRadius: 0, pointStyle: "line", ...more });
const spot = (colour, pointStyle) => stroke(colour, { showLine: false, pointRadius: 6, pointStyle });
const area = (colour) => stroke(colour, { borderWidth: 0, fill: "-1", pointStyle: "rect" });
const LOOKS = {
  main: stroke(TEAL), past: stroke("#44555a", { borderWidth: 1.5 }), other: stroke(AMBER, { borderWidth: 1.5 }),
  guide: stroke(GREY, { borderWidth: 1.5, borderDash: [5, 4] }), choice: stroke(AMBER, { borderWidth: 3 }),
  dots: spot(TEAL, "circle"), squares: spot(GREY, "rect"), triangles: spot(AMBER, "triangle"), diamonds: spot(GREY, "rectRot"), chosen: spot(AMBER, "circle"),
  tested: stroke(TEAL, { borderDash: [5, 4] }), arrivals: spot(AMBER, "triangle"),
  edge: stroke("transparent", { borderWidth: 0 }), inner: area("#0f6b6b44"), outer: area("#0f6b6b22"), doubt: area("#b4530930"),
  bars: { type: "bar", backgroundColor: "#5fa3a0", pointStyle: "rect", maxBarThickness: 34, categoryPercentage: 0.95 },
};

function axis(chart, name) {
  const named = name === "x" ? chart.named : chart.across;
  const scale = {
    type: named ? "category" : "linear",
    title: { display: Boolean(chart[name]), text: chart[name] },
    grid: { display: !named, color: "#eef1f0" },
    ticks: { maxRotation: 0, maxTicksLimit: named && chart.across ? 20 : 7, autoSkipPadding: 16 },
  };
  if (named) return scale;
  if (chart.percent?.includes(name)) scale.ticks.format = { style: "percent", minimumFractionDigits: 0, maximumFractionDigits: 1 };
  scale.beginAtZero = name === "y" ? Boolean(chart.from_zero) : Boolean(chart.across);
  if (chart.roomy) scale.grace = "20%";
  if (chart.percent?.includes(name)) scale.afterDataLimits = (made) => { made.max = Math.min(made.max, 1); };
  if (name === "y" && chart.marks.some((mark) => mark.role === "bars")) scale.ticks.padding = 14;
  scale.offset = scale.grid.offset = false;
  return scale;
}

function draw(canvas) {
  const chart = JSON.parse(canvas.dataset.chart);
  const datasets = chart.marks.map(({ role, label, data }) => ({
    ...LOOKS[role], label, data, clip: false,
    ...(chart.dotted ? { pointRadius: 2.5, pointStyle: "circle" } : {}),
    ...(role === "main" && data.length === 1 ? { pointRadius: 4, pointStyle: "circle" } : {}),
  }));
  new Chart(canvas, {
    data: { datasets },
    options: {
      animation: false, maintainAspectRatio: false, locale: "en", indexAxis: chart.across ? "y" : "x",
      interaction: { mode: "nearest", intersect: false },
      scales: { x: axis(chart, "x"), y: axis(chart, "y") },
      plugins: {
        legend: { display: datasets.length > 1, position: "bottom", onClick: null, labels: { usePointStyle: true, boxHeight: 8, filter: (entry) => entry.text } },
      },
    },
  });
}

async function follow() {
  const live = document.querySelector("[data-live]");
  if (!live) return;
  const response = await fetch(live.dataset.live).catch(() => null);
  if (response?.redirected) return location.replace(response.url);
  const fresh = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html").getElementById("live");
  if (fresh && fresh.outerHTML !== live.outerHTML) {
    // Whoever is using the keyboard keeps their place.
    const stops = (part) => [...part.querySelectorAll("a, button, [tabindex]")];
    const place = stops(live).indexOf(document.activeElement);
    live.replaceWith(fresh);
    stops(fresh)[place]?.focus();
  }
  setTimeout(follow, 1000);
}

async function load(part) {
  // Until it has come, and if it does not, the part holds a link to the same content.
  const response = await fetch(part.dataset.load).catch(() => null);
  const fresh = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html").getElementById(part.id);
  if (!fresh) return part.querySelector("[role=status]").replaceChildren("It could not be loaded.");
  part.replaceWith(fresh);
  fresh.querySelectorAll("[data-chart]").forEach(draw);
}

function keepUnsaved(event) {
  // A quantity that is typed and not saved is on the screen, but would be in no order.
  const typed = [...document.querySelectorAll(".editor [name=quantity]")].find((input) => input.value !== input.defaultValue);
  if (!typed || typed.form.contains(event.target) || !event.target.closest("button, a")) return;
  event.preventDefault();
  typed.setCustomValidity(`Press Enter to save this quantity, or set it back to ${typed.defaultValue}.`);
  typed.reportValidity();
  typed.setCustomValidity("");
}

async function sendFile(event) {
  // No page can fill in a file. So the answer takes this page's place, and gets its file.
  const form = event.target, chosen = form.querySelector("[type=file]");
  if (!chosen) return;
  event.preventDefault();
  form.querySelector("button").disabled = true;
  const response = await fetch(form.action, { method: "POST", body: new FormData(form) }).catch(() => null);
  if (response?.redirected) return location.assign(response.url);
  const answer = response && new DOMParser().parseFromString(await response.text(), "text/html");
  if (!answer?.getElementById("content")) return form.submit();
  document.title = answer.title;
  document.getElementById("content").replaceWith(answer.getElementById("content"));
  const again = [...document.forms].find((one) => one.action === form.action)?.querySelector("[type=file]");
  if (again) again.files = chosen.files;
  again?.closest(".again")?.setAttribute("hidden", "");
  document.querySelector("[autofocus]")?.focus();
}

addEventListener("submit", sendFile);
addEventListener("click", keepUnsaved);
Chart.defaults.font.family = "system-ui, sans-serif";
Chart.defaults.color = "#586a6d";
document.querySelectorAll("[data-chart]").forEach(draw);
document.querySelectorAll("[data-load]").forEach(load);
setTimeout(follow, 500);
// After Back, a browser would keep what was typed into a form, beside a list that it does not describe.
addEventListener("pageshow", (event) => {
  if (event.persisted && document.querySelector("button:disabled")) location.reload();
  document.querySelectorAll("form[autocomplete=off]").forEach((form) => form.reset());
});
