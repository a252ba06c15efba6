"use strict";

// Choosing a plant's filters among many: narrow the list by name, and tick all that are left.
const filterChoices = document.querySelectorAll("#filter-choices label");

const search = document.getElementById("find-filters");

function narrow() {
  const wanted = search.value.trim().toLowerCase();
  for (const choice of filterChoices) choice.hidden = !choice.textContent.toLowerCase().includes(wanted);
}

search?.addEventListener("input", narrow);
if (search) narrow(); // it may have been typed in before this script came

// Enter in the search box would otherwise save the plant.
search?.addEventListener("keydown", (event) => {
  if (event.key === "Enter") event.preventDefault();
});

for (const button of document.querySelectorAll("[data-ticks]")) {
  button.addEventListener("click", () => {
    for (const choice of filterChoices) {
      if (!choice.hidden) choice.control.checked = button.dataset.ticks === "true";
    }
  });
}
