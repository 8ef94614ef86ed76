// The fault map: a lane for each defect, with a bar for each stretch of sizes that fail alike.

function barsOf(own) {
  const { left, right } = own.grid;
  const cuts = new Set(own.rows.flatMap(row => [row.first, row.last + 1]));
  left.forEach((edge, at) => { if (edge > right[at - 1] + 2e-5) cuts.add(at); });
  const sorted = [...cuts].sort((a, b) => a - b);
  const bars = [];
  sorted.slice(0, -1).forEach((first, at) => {
    const here = own.rows.filter(row => row.first <= first && first <= row.last);
    if (!here.length) return;
    const level = here.reduce((most, row) => Math.max(most, levelOf(row)), 0);
    const worst = here.filter(row => levelOf(row) === level);
    const shortest = worst.filter(row => row.minimal);
    const names = (shortest.length ? shortest : worst).map(row => text[row.name || row.result]);
    const bar = { first, last: sorted[at + 1] - 1, level, names: [...new Set(names)].join(" ") };
    const before = bars[bars.length - 1];
    const joins = before && before.last + 1 === first && left[first] <= right[first - 1] + 2e-5;
    if (joins && before.level === level && before.names === bar.names) before.last = bar.last;
    else bars.push(bar);
  });
  return bars;
}

function drawLane(map, own, axis) {
  add(map, "div", "label", text[own.label]).title = text[own.label];
  const lane = add(map, "div", "lane");
  for (const [at] of axis.ticks) add(lane, "i").style.left = 100 * at + "%";
  for (const { first, last, level, names } of barsOf(own)) {
    const bar = add(lane, "button", LEVELS[level]);
    const width = own.grid.right[last] - own.grid.left[first];
    bar.style.left = 100 * own.grid.left[first] + "%";
    bar.style.width = 100 * width + "%";
    bar.title = `${text[own.label]}, ${spanOf(own.grid, first, last)}: ${names}`;
    if (width * map.clientWidth > 9 * names.split(" ")[0].length + 24) add(bar, "span", "", names);
    bar.addEventListener("click", () => showPlace({ own, first, last }));
  }
}

function drawMap(shown) {
  const map = document.getElementById("map");
  map.replaceChildren();
  shown.forEach((own, at) => {
    const axis = data.axes[own.grid.axis];
    if (!at || shown[at - 1].grid.axis !== own.grid.axis) {
      add(map, "div", "label axis", axis.title);
      const ruler = add(map, "div", "ruler");
      for (const [place, name] of axis.ticks) add(ruler, "span", "", name).style.left = 100 * place + "%";
    }
    drawLane(map, own, axis);
  });
}

const levelsSeen = new Set(rows.map(row => LEVELS[levelOf(row)]));
for (const swatch of document.querySelectorAll("#key i")) {
  swatch.parentElement.hidden = !levelsSeen.has(swatch.className);
}
pager("map-pages", 60, "", drawMap)([...cases].sort((a, b) => a.grid.axis - b.grid.axis));
