// What the framework's elements do not offer: uploads that are refused before they are sent, the keyboard in
// the grid of a sheet, and a focus that survives when a part of the page is drawn anew.
const root = document.currentScript.dataset.root;

async function upload(field, files) {
  const { purpose, limit, tooLarge } = field.dataset;
  const status = field.parentElement.querySelector("output");
  const isMissing = purpose === "result" && !files.length;
  const errors = isMissing ? ["This folder holds no result.json. Choose one that --out wrote."] : [];
  let study = field.dataset.study, next = null;
  for (const file of files) {
    status.className = "notice note";
    status.textContent = `Reading ${file.name}…`;
    if (file.size > Number(limit)) {
      errors.push(`${file.name}: ${tooLarge}`);
      continue;
    }
    try {
      const query = new URLSearchParams({ name: file.name, study, purpose });
      const answer = await (await fetch(`${root}/upload?${query}`, { method: "PUT", body: file })).json();
      if (answer.error) errors.push(answer.error);
      else ({ study, next } = answer);
    } catch {
      errors.push(`${file.name}: could not be sent. It must be a file, and rewet-opt app must still be running.`);
    }
  }
  field.value = "";
  if (next) {
    // The next screen shows why any of the other files was refused.
    if (errors.length) sessionStorage.setItem("refused", errors.join("\n"));
    location.href = root + next;
  } else {
    status.className = "notice error";
    status.textContent = errors.join("\n");
  }
}

// Of a result folder, only result.json is sent. It is named after the folder.
function resultOf(files) {
  const found = files.find((file) => /^[^/]+\/result\.json$/.test(file.webkitRelativePath));
  return found ? [new File([found], `${found.webkitRelativePath.split("/")[0]}.json`)] : [];
}

addEventListener("change", ({ target }) => {
  if (!target.matches(".drop input")) return;
  upload(target, target.webkitdirectory ? resultOf([...target.files]) : [...target.files]);
});
// A file may be dropped anywhere. Without this, the browser would leave the page to show it.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  const field = document.querySelector(".drop input");
  if (field) upload(field, [...event.dataTransfer.files]);
});

function toggle(cell) {
  if (!cell?.matches(".reading, .left-out")) return;
  cell.closest(".sheet").dispatchEvent(new CustomEvent("cell", { detail: cell.dataset.cell }));
}

const moves = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
addEventListener("click", (event) => toggle(event.target.closest("[data-cell]")));
addEventListener("keydown", (event) => {
  const cell = event.target.closest("[data-cell]");
  if (!cell || !(event.key in moves || event.key === "Enter" || event.key === " ")) return;
  event.preventDefault();
  if (!(event.key in moves)) return toggle(cell);
  const place = cell.dataset.cell.split(",").map((number, axis) => Number(number) + moves[event.key][axis]);
  cell.closest("table").querySelector(`[data-cell="${place}"]`)?.focus();
});

let focused = null;
addEventListener("focusin", ({ target }) => {
  const card = target.closest(".card");
  focused = { target, card, cell: target.dataset.cell, label: target.getAttribute("aria-label") };
  if (!focused.cell) return;
  // The grid is one stop for the Tab key, at the cell that was last used.
  for (const cell of target.closest("table").querySelectorAll('[tabindex="0"]')) cell.tabIndex = -1;
  target.tabIndex = 0;
});

// A sheet scrolls to the table that is read or asked about, whenever that is another one.
function scrollToTables() {
  for (const sheet of document.querySelectorAll(".sheet")) {
    const cell = sheet.querySelector(".asked") ?? sheet.querySelector(".heading");
    const place = cell && cell.closest("table").ariaLabel + cell.dataset.cell;
    if (!cell || place === sheet.shownPlace) continue;
    sheet.shownPlace = place;
    sheet.scrollTop = cell.offsetTop - 2 * cell.offsetHeight;
  }
}

new MutationObserver(() => {
  scrollToTables();
  // The progress of a job may be below the edge of the window, and the button would then seem to do nothing.
  const job = document.querySelector(".run.running");
  if (job && !job.wasShown) {
    job.wasShown = true;
    job.scrollIntoView({ block: "nearest" });
  }
  const heading = document.querySelector("h1"), refused = sessionStorage.getItem("refused");
  if (heading && refused && !document.querySelector(".drop output.note")) {
    const notice = Object.assign(document.createElement("p"), { className: "notice error", role: "alert" });
    notice.textContent = refused;
    sessionStorage.removeItem("refused");
    heading.after(notice);
  }
  if (!focused || focused.target.isConnected || document.activeElement !== document.body) return;
  const { card, cell, label } = focused;
  const within = card?.isConnected ? card : document;
  const selector = cell ? `[data-cell="${cell}"]` : `[aria-label="${CSS.escape(label)}"]`;
  const successor = within.querySelector(selector) ?? (card?.isConnected ? card : null);
  if (successor && successor === card) card.tabIndex = -1;
  successor?.focus({ preventScroll: true });
}).observe(document, { childList: true, subtree: true });
