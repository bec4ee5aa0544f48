// Runs before the form is drawn, and stands in for page.js until that has loaded.

addEventListener("submit", (event) => {
  event.preventDefault();
  // The key waits in the box's dataset, where page.js looks when it starts.
  const key = document.querySelector("input");
  if (key) key.dataset.submitted = key.value;
});

// A script's failure to load does not bubble, so it is caught on the way down.
addEventListener(
  "error",
  (event) => {
    if (!(event.target instanceof HTMLScriptElement)) return;
    document.querySelector("#status")?.replaceChildren("The page’s code did not load. Reload to try again.");
  },
  { capture: true },
);
