// Every page works without this. It keeps progress live, and reads a file as soon as it is dropped.
"use strict";

async function pageOf(response) {
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

function showLocalTimes(root) {
  for (const time of root.querySelectorAll("time")) {
    time.textContent = new Date(time.dateTime).toLocaleString("sv-SE", { dateStyle: "short", timeStyle: "short" });
  }
}

async function keepLive(region) {
  for (;;) {
    await new Promise((wake) => setTimeout(wake, 1000));
    if (document.hidden) continue;
    const response = await fetch(location.href).catch(() => null);
    const away = !response || response.status >= 500;
    region.classList.toggle("stale", away);
    if (away) continue;
    const fresh = (await pageOf(response)).querySelector("[data-live]");
    if (!fresh) return location.reload(); // the job has ended, or the session has
    showLocalTimes(fresh);
    if (fresh.innerHTML !== region.innerHTML) region.replaceChildren(...fresh.childNodes);
  }
}

function readAsChosen(form) {
  const file = form.elements.file;

  // The file's own field is left in place, so that the file can be read again in another way.
  async function read() {
    const body = new FormData(form);
    body.set("action", "read");
    const below = form.querySelector("#after-file");
    below.classList.add("stale");
    const response = await fetch(form.getAttribute("action"), { method: "POST", body }).catch(() => null);
    const fresh = response && (await pageOf(response)).querySelector("#after-file");
    if (!fresh) return form.querySelector(".reread button").click(); // the whole page then says what is wrong
    fresh.querySelector("details").open ||= below.querySelector("details").open;
    below.replaceWith(fresh);
  }

  form.classList.add("scripted");
  if (file.files.length) read(); // it was chosen before this script arrived
  form.addEventListener("change", ({ target }) => {
    if (target === file || target.closest("details")) read();
  });
  form.addEventListener("submit", ({ submitter }) => {
    file.disabled = submitter?.value === "run"; // it is uploaded already
  });
  addEventListener("pageshow", () => (file.disabled = false));
  for (const name of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      form.classList.toggle("dragging", name === "dragover");
      if (name === "drop") {
        file.files = event.dataTransfer.files;
        read();
      }
    });
  }
}

// The caret, and no selection, which the first key would wipe out.
function goToMistake(editor) {
  const lines = editor.value.split("\n");
  const end = lines.slice(0, editor.dataset.line).join("\n").length;
  editor.setSelectionRange(end, end);
  editor.scrollTop = (editor.dataset.line / lines.length) * editor.scrollHeight - editor.clientHeight / 2;
}

showLocalTimes(document);
document.querySelectorAll("textarea[data-line]").forEach(goToMistake);
document.querySelectorAll("[data-live]").forEach(keepLive);
document.querySelectorAll("#new-job").forEach(readAsChosen);
