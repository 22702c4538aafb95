// Opening and saving tables. A file goes to the server as its content.

import { byId, counted, html, onChange, say } from "./dom.js";
import { act, download, isCurrent, post } from "./server.js";

export function filesPanel({ max_body_bytes }) {
  let locked = true;
  let last = null;
  let isForNext = false;
  const options = byId("reading");
  options.oninput = () => (isForNext = true);

  const open = (file) =>
    act(async () => {
      if (locked) throw new Error("this page cannot write to the boards now.");
      if (file.size > max_body_bytes) {
        throw new Error(`${file.name} is over the limit of ${max_body_bytes / 2 ** 20} MiB. Use irs flash.`);
      }
      // Options hold for one file. Read with another's unit, a table would pass for a wrong one.
      if (file !== last && !isForNext) options.reset();
      [last, isForNext] = [file, false];
      byId("reread").disabled = false;
      const given = [...new FormData(options)].filter(([, value]) => value);
      try {
        await post(`/page/file?${new URLSearchParams([["name", file.name], ...given])}`, file);
      } catch (error) {
        if (error.message.includes("“")) byId("reading-options").open = true;
        throw error;
      }
    });

  const chooser = byId("file");
  byId("open").onclick = () => chooser.click();
  chooser.onchange = () => {
    if (chooser.files.length) open(chooser.files[0]);
    chooser.value = "";
  };
  options.onsubmit = (event) => {
    event.preventDefault();
    open(last);
  };
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dropping");
  };
  document.ondragleave = () => document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    const { files } = event.dataTransfer;
    if (files.length === 1) open(files[0]);
    if (files.length > 1) act(() => Promise.reject(new Error("drop one file at a time.")));
  };
  byId("save").onclick = () => act(() => download("/page/table.csv", "table.csv"));

  const entry = byId("entry");
  entry.onchange = () => act(() => post("/page/entry", { position: Number(entry.value) }));
  const showCodebook = onChange((book) => {
    entry.disabled = byId("over-file").disabled = !book;
    if (!book) return entry.replaceChildren(html("option", { value: "" }, "Open a file with several tables"));
    say(byId("over-file"), book.stored ? book.name : "the open file");
    if (book.stored) byId("over-file").selected = true;
    const listed = book.ids.length < book.count ? `, of which the first ${book.ids.length} are listed` : "";
    say(byId("codebook-name"), `${book.name}: ${counted(book.count, book.stored ? "beam" : "table")}${listed}`);
    entry.replaceChildren(
      html("option", { disabled: "", value: "" }, "Choose an entry to apply"),
      ...book.ids.map((id, value) => html("option", { value }, id)),
    );
  });

  return (state) => {
    locked = state.locked;
    showCodebook(state.codebook);
    const position = state.history.entry;
    const chosen = position !== null && position < entry.length - 1 ? String(position) : "";
    if (isCurrent(state.requested_at) && entry.value !== chosen) entry.value = chosen;
  };
}
