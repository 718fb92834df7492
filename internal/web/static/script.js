// @ts-check
// Every page works without this script. It adds keys, ranges of lines, and word of slow forms.
"use strict";

/** @returns {[number, number] | null} the lines that the address names, as #L3 or #L3-L9 */
function chosenLines() {
  const match = /^#L(\d+)(?:-L(\d+))?$/.exec(location.hash);
  if (!match) return null;
  const ends = [Number(match[1]), Number(match[2] ?? match[1])];
  return [Math.min(...ends), Math.max(...ends)];
}

/** @param {boolean} scroll whether to bring the first of them into view */
function markLines(scroll) {
  const [first, last] = chosenLines() ?? [0, 0];
  document.querySelector(".source")?.classList.add("scripted");
  for (const row of document.querySelectorAll(".source > [id]")) {
    const number = Number(row.id.slice(1));
    row.classList.toggle("chosen", first <= number && number <= last);
  }
  if (scroll) document.getElementById(`L${first}`)?.scrollIntoView({ block: "center" });
}

/** @param {MouseEvent} event a click, which with Shift extends the chosen lines */
function chooseLine(event) {
  if (!(event.target instanceof HTMLAnchorElement) || !event.target.matches(".source [data-line]")) return;
  event.preventDefault();
  const from = event.shiftKey && chosenLines();
  history.replaceState(null, "", `#${from ? `L${from[0]}-` : ""}L${event.target.dataset.line}`);
  markLines(false);
}

/** @param {number} step 1 for the next row of a list, -1 for the one before */
function moveFocus(step) {
  const rows = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("[data-row]")]);
  const at = rows.findIndex((row) => row === document.activeElement);
  rows[Math.max(0, Math.min(rows.length - 1, at + step))]?.focus();
}

/** @param {KeyboardEvent} event */
function pressKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || !(event.target instanceof HTMLElement)) return;
  if (event.target.matches("input, select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  if (event.key === "j" || event.key === "k") return moveFocus(event.key === "j" ? 1 : -1);
  const control = document.querySelector(`[data-key="${CSS.escape(event.key)}"]`);
  if (!(control instanceof HTMLElement)) return;
  event.preventDefault();
  if (control instanceof HTMLInputElement) control.focus();
  else control.click();
}

/** @param {SubmitEvent} event a form is sent, and must not be sent twice */
function showBusy(event) {
  const button = event.submitter;
  const text = event.target instanceof HTMLFormElement && event.target.dataset.busy;
  if (!text || !(button instanceof HTMLButtonElement)) return;
  const label = [...button.childNodes];
  button.disabled = true;
  button.textContent = text;
  const restore = () => {
    button.disabled = false;
    button.replaceChildren(...label);
  };
  addEventListener("pageshow", restore, { once: true }); // The user has come back.
}

/** @param {HTMLElement} zone an area around a file input, which takes what is dropped on it */
function acceptDrops(zone) {
  zone.addEventListener("dragover", (event) => event.preventDefault());
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    const input = zone.querySelector("input");
    if (!input || !event.dataTransfer) return;
    const hasFolder = [...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory);
    if (hasFolder) alert("Drop files, or choose the whole folder with the button below.");
    else input.files = event.dataTransfer.files;
  });
}

/** @param {HTMLFormElement} form an upload, which is not sent if the server would refuse it */
function checkFiles(form) {
  const inputs = /** @type {HTMLInputElement[]} */ ([...form.querySelectorAll("[type=file]")]);
  const files = inputs.flatMap((input) => [...(input.files ?? [])]);
  const bytes = files.reduce((sum, file) => sum + file.size, 0);
  let problem = files.length === 0 ? "Choose some files, or a folder." : "";
  if (bytes > Number(form.dataset.maxBytes) || files.length > Number(form.dataset.maxFiles)) {
    problem = "This is more than one upload takes. Send it in parts.";
  }
  inputs[0].setCustomValidity(problem);
}

const upload = document.querySelector("form[data-max-bytes]");
if (upload instanceof HTMLFormElement) upload.querySelector("button")?.addEventListener("click", () => checkFiles(upload));
addEventListener("click", chooseLine);
addEventListener("keydown", pressKey);
addEventListener("submit", showBusy);
addEventListener("hashchange", () => markLines(true));
for (const zone of document.querySelectorAll("label.drop")) acceptDrops(/** @type {HTMLElement} */ (zone));
markLines(true);
