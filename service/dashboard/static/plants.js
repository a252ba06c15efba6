"use strict";

// Choosing a plant's filters among many: narrow the list by name, and tick all that are left.
const filterChoices = document.querySelectorAll("#filter-choices label");

document.getElementById("find-filters")?.addEventListener("input", ({ target }) => {
  const wanted = target.value.trim().toLowerCase();
  for (const choice of filterChoices) choice.hidden = !choice.textContent.toLowerCase().includes(wanted);
});

// Enter in the search box would otherwise save the plant.
document.getElementById("find-filters")?.addEventListener("keydown", (event) => {
  if (event.key === "Enter") event.preventDefault();
});

for (const button of document.querySelectorAll("[data-ticks]")) {
  button.addEventListener("click", () => {
    for (const choice of filterChoices) {
      if (!choice.hidden) choice.control.checked = button.dataset.ticks === "true";
    }
  });
}
