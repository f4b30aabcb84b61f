// Sorting, filtering and folding. Without a script, every table shows all of its rows.
const FOLDED = 12;
for (const box of document.querySelectorAll(".sortable")) {
  const body = box.querySelector("tbody");
  const rows = [...body.rows];
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  let limit = FOLDED;
  const show = () => {
    const wanted = filter.value.trim().toLowerCase();
    const found = rows.filter((row) => row.textContent.toLowerCase().includes(wanted));
    const shown = new Set(found.slice(0, limit));
    for (const row of rows) row.hidden = !shown.has(row);
    more.hidden = found.length <= limit;
    more.textContent = `Show more (${found.length - limit} left)`;
  };
  filter.hidden = rows.length <= 5;
  filter.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit += 200;
    show();
  });
  const headings = [...box.querySelectorAll("th")];
  headings.forEach((heading, column) =>
    heading.addEventListener("click", () => {
      const numeric = rows.some((row) => row.cells[column].dataset.key);
      const was = heading.getAttribute("aria-sort");
      const down = was ? was === "ascending" : numeric;
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", down ? "descending" : "ascending");
      rows.sort((one, other) => {
        const [a, b] = [one.cells[column], other.cells[column]];
        if (numeric && !(a.dataset.key && b.dataset.key)) return !a.dataset.key - !b.dataset.key;
        const order = numeric ? a.dataset.key - b.dataset.key : a.textContent.localeCompare(b.textContent);
        return down ? -order : order;
      });
      for (const row of rows) body.append(row);
      show();
    }),
  );
  show();
}
