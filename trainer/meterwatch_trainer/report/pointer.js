// Names the day, and the time or class, under a mouse or a finger on a carpet plot or a calendar.
const tip = document.createElement("output");
const spelling = { timeZone: "UTC", weekday: "short", day: "numeric", month: "short", year: "numeric" };

function describe(plot, event) {
  const box = plot.getBoundingClientRect();
  const across = (event.clientX - box.left) / box.width;
  const down = (event.clientY - box.top) / box.height;
  if (Math.min(across, down) < 0 || Math.max(across, down) >= 1) return "";
  const { first, weeks, days } = plot.dataset;
  const day = weeks ? 7 * Math.floor(across * weeks) + Math.floor(down * 7) : Math.floor(across * days);
  const date = new Date(Date.parse(first) + day * 864e5).toLocaleDateString("en-GB", spelling);
  const detail = weeks ? event.target.dataset.name : `${String(Math.floor(down * 24)).padStart(2, "0")}:00`;
  return detail ? `${date}: ${detail}` : date;
}

for (const plot of document.querySelectorAll("[data-first]")) {
  plot.onpointermove = plot.onpointerdown = (event) => {
    tip.textContent = describe(plot, event);
    plot.append(tip);
  };
  plot.onmouseleave = () => tip.remove();
}
