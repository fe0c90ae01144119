// Pages of text. All of it is set as text, never as markup.

import { byId } from "./elements.js";
import { listen } from "./input.js";

/** @param {string} tag @param {string} text @param {string} className */
export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className, dir: "auto" });
}

/** @param {(string | HTMLElement)[]} parts a string is a paragraph @param {string} className */
export function showSheet(parts, className = "") {
  const sheet = byId("sheet");
  sheet.replaceChildren(...parts.map((part) => (typeof part === "string" ? element("p", part) : part)));
  Object.assign(sheet, { hidden: !parts.length, className });
  byId("caption").textContent = byId("footnote").textContent = "";
  if (parts.length) document.body.classList.remove("no-pointer");
}

/**
 * Show a page with buttons, and wait for one of them or for its key.
 * @param {(string | HTMLElement)[]} parts
 * @param {{label?: string, key?: string}[]} choices one without a label has no button
 * @param {string} className
 * @returns {Promise<number>} the choice's index
 */
export function choose(parts, choices, className = "") {
  return new Promise((resolve) => {
    const stop = listen(({ key }) => {
      const index = choices.findIndex((choice) => key && choice.key === key);
      if (index >= 0) finish(index);
    });
    /** @param {number} index */
    function finish(index) {
      stop();
      showSheet([]);
      resolve(index);
    }
    const row = element("div", "", "choices");
    choices.forEach(({ label }, index) => {
      if (label) row.appendChild(element("button", label)).addEventListener("click", () => finish(index));
    });
    showSheet([...parts, row], className);
  });
}
