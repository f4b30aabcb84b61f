// Sorting, filtering and folding. Without a script, every row and card is shown.
const CARDS_SHOWN = 60;
const MORE = 200;

// Shows the first of `items` that the box's filter lets through. Returns what reorders them.
function folded(box, parent, items, limit) {
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  const show = () => {
    const wanted = filter.value.trim().toLowerCase();
    const found = items.filter((item) => item.textContent.toLowerCase().includes(wanted));
    const shown = new Set(found.slice(0, limit));
    for (const item of items) item.hidden = !shown.has(item);
    more.hidden = found.length <= limit;
    more.textContent = `Show more (${found.length - limit} left)`;
  };
  filter.hidden = items.length <= 8;
  filter.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit += MORE;
    show();
  });
  show();
  return (compare) => {
    items.sort(compare);
    for (const item of items) parent.append(item);
    show();
  };
}

// Largest first if `down`. What has no number goes last either way.
function byNumber(a, b, down) {
  if (!a || !b) return !a - !b;
  return down ? b - a : a - b;
}

for (const box of document.querySelectorAll(".sortable")) {
  const body = box.querySelector("tbody");
  const rows = [...body.rows];
  const sort = folded(box, body, rows, Number(box.dataset.shown));
  const headings = [...box.querySelectorAll("th")];
  headings.forEach((heading, column) =>
    heading.addEventListener("click", () => {
      const numeric = rows.some((row) => row.cells[column].dataset.key);
      const was = heading.getAttribute("aria-sort");
      const down = was ? was === "ascending" : numeric;
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", down ? "descending" : "ascending");
      sort((one, other) => {
        const a = one.cells[column];
        const b = other.cells[column];
        if (numeric) return byNumber(a.dataset.key, b.dataset.key, down);
        return (down ? -1 : 1) * a.textContent.localeCompare(b.textContent);
      });
    }),
  );
}

for (const box of document.querySelectorAll(".places")) {
  const grid = box.querySelector(".cards");
  const places = new Map([...grid.children].map((card, place) => [card, place]));
  const sort = folded(box, grid, [...grid.children], CARDS_SHOWN);
  const choice = box.querySelector("select");
  const name = (card) => card.querySelector("h4").textContent;
  box.querySelector("label").hidden = places.size < 3;
  choice.addEventListener("change", () =>
    sort((a, b) => {
      if (!choice.value) return places.get(a) - places.get(b);
      if (choice.value === "name") return name(a).localeCompare(name(b));
      return byNumber(a.dataset[choice.value], b.dataset[choice.value], true);
    }),
  );
}

// On a phone the wheel of seasons is wider than the page, and its middle is what matters.
for (const figure of document.querySelectorAll("figure:has(.leader)")) {
  figure.scrollLeft = (figure.scrollWidth - figure.clientWidth) / 2;
}
