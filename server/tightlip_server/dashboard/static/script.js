// Every page works without this file. It adds live updates and a button that copies a new key.
"use strict";

const secret = document.querySelector("[data-address]");
if (secret) {
  // Reloading would otherwise send the form again, and replace the key that was just copied.
  history.replaceState(null, "", secret.dataset.address);
  const copy = document.getElementById("copy");
  copy.hidden = false;
  copy.addEventListener("click", async () => {
    const key = document.getElementById("key");
    getSelection().selectAllChildren(key);
    try {
      await navigator.clipboard.writeText(key.textContent);
      copy.textContent = "Copied";
    } catch {
      copy.textContent = "Selected: now copy it";
    }
  });
}

// Each live region, with the markup that the server last gave it.
const regions = new Map([...document.querySelectorAll("[data-live]")].map((r) => [r, r.innerHTML]));

// Swaps a region's content, and keeps the keyboard's place and what the reader has opened.
function replace(region, fresh) {
  const stops = () => [...region.querySelectorAll("a, summary")];
  const alike = (a) => stops().filter((b) => b.id === a.id && b.href === a.href);
  const focused = document.activeElement;
  const place = alike(focused).indexOf(focused);
  for (const details of region.querySelectorAll("details[open]")) {
    fresh.querySelector(`#${details.id}`)?.setAttribute("open", "");
  }
  region.replaceChildren(...fresh.childNodes);
  if (place >= 0) (alike(focused)[place] ?? stops().at(-1))?.focus({ preventScroll: true });
}

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
  if (response.redirected) return location.assign(response.url); // The session has ended.
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const selection = getSelection();
  for (const [region, markup] of regions) {
    const fresh = page.getElementById(region.id);
    const selected = !selection.isCollapsed && region.contains(selection.anchorNode);
    if (fresh && fresh.innerHTML !== markup && !selected) {
      regions.set(region, fresh.innerHTML);
      replace(region, fresh);
    }
  }
}

async function poll() {
  if (!document.hidden) {
    document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(poll, 2000);
}

if (regions.size) setTimeout(poll, 2000);
