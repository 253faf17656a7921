// Handles the checkboxes that select tasks in the list.

const boxes = () => [...document.querySelectorAll("#rows input[name=id]")];

/** The ids on screen while the reader is working in them, so that new tasks do not push them away. */
export function heldRows() {
  const isInUse = document.querySelector("#rows :checked, #rows :focus-visible");
  return isInUse ? boxes().map((box) => box.value).join() : null;
}

function showCount() {
  const bar = document.getElementById("bulk");
  if (!bar) return;
  const count = boxes().filter((box) => box.checked).length;
  bar.hidden = !count;
  for (const label of document.querySelectorAll("[data-selected]")) label.textContent = count;
  const all = document.getElementById("pick-all");
  if (!all) return;
  all.checked = count > 0 && count === boxes().length;
  all.indeterminate = count > 0 && !all.checked;
}

export function watchSelection() {
  document.addEventListener("change", ({ target }) => {
    if (target.id === "pick-all") for (const box of boxes()) box.checked = target.checked;
    showCount();
  });
  // The event comes before the boxes are cleared.
  document.addEventListener("reset", () => setTimeout(showCount));
  document.addEventListener("merged", showCount);
  addEventListener("pageshow", showCount);
}
