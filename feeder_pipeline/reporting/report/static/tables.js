// Sorting, searching and copying.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell, isNumeric) {
  if (!cell || cell.dataset.value === "") return null;
  if (isNumeric) return cell.dataset.value === undefined ? null : Number(cell.dataset.value);
  return cell.textContent.trim() || null;
}

function sortBy(heading) {
  const table = heading.closest("table");
  const isNumeric = heading.classList.contains("n");
  const current = heading.getAttribute("aria-sort");
  const descending = current ? current === "ascending" : isNumeric;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const rows = [...table.tBodies[0].rows].map((row) => [sortKey(row.cells[heading.cellIndex], isNumeric), row]);
  rows.sort(([a], [b]) => {
    // Rows without a value stay at the end either way.
    if (a === null || b === null) return (a === null) - (b === null);
    return (isNumeric ? a - b : collator.compare(a, b)) * (descending ? -1 : 1);
  });
  table.tBodies[0].append(...rows.map(([, row]) => row));
}

function search(text) {
  const plain = (words) => words.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = plain(text.trim());
  const rows = [...document.querySelectorAll(".searchable tbody tr")];
  for (const row of rows) row.hidden = !plain(row.dataset.search).includes(wanted);
  document.getElementById("no-match").hidden = rows.some((row) => !row.hidden);
}

async function copyLine(button) {
  const line = button.nextElementSibling;
  try {
    await navigator.clipboard.writeText(line.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(line);
    button.textContent = "Press Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
for (const button of document.querySelectorAll(".copy")) button.addEventListener("click", () => copyLine(button));
document.getElementById("search")?.addEventListener("input", (event) => search(event.target.value));
