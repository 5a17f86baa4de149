// Give each cell of a wide table its column's heading, which manual.css shows on a phone.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("article table.docutils")) {
    const headings = [...table.querySelectorAll("thead th")].map((th) => th.textContent);
    if (headings.length < 3 && !table.querySelector(".math")) continue;
    table.classList.add("cards");
    for (const cell of table.querySelectorAll("tbody td")) {
      if (cell.textContent.trim()) cell.dataset.heading = headings[cell.cellIndex];
    }
  }
});
