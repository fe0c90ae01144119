// The experimenter's page.

import { byId } from "./elements.js";

/** @typedef {{observer: string, url: string, state: string, done: number, total: number, screen: string, flags: string[]}} Row */

const POLL_MS = 2000;

/** @param {Row} row */
function tableRow({ observer, url, state, done, total, screen, flags }) {
  const bar = Object.assign(document.createElement("progress"), { max: total || 1, value: done });
  const link = Object.assign(document.createElement("a"), { href: url, target: "_blank", textContent: "link" });
  const row = document.createElement("tr");
  for (const parts of [[observer], [state], [bar, total ? `${done} of ${total}` : ""], [screen], [flags.join("\n") || (done ? "none" : "")], [link]]) {
    row.insertCell().append(...parts);
  }
  return row;
}

let lastSeen = "";

async function update() {
  try {
    const text = await (await fetch("overview")).text();
    /** @type {{title: string, observers: Row[]}} */
    const { title, observers } = JSON.parse(text);
    const count = (/** @type {string} */ state) => observers.filter((row) => row.state === state).length;
    document.title = byId("title").textContent = `Study: ${title}`;
    byId("summary").textContent = `${count("finished")} of ${observers.length} finished, and ${count("here now")} here now.`;
    if (text !== lastSeen) byId("rows").replaceChildren(...observers.map(tableRow));
    lastSeen = text;
  } catch {
    byId("summary").textContent = "The server has stopped or cannot be reached. This is what it last said.";
  }
  setTimeout(update, POLL_MS);
}

update();

export {};
