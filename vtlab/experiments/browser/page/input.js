// Keys, clicks and touches, and whatever takes the screen away.

/** @typedef {{key?: string, x?: number, y?: number, lost?: boolean, ms: number}} Input x and y are in CSS pixels */

/** PsychoPy's names for keys, by the browser's codes. @type {Record<string, string>} */
const NAMES = {
  Enter: "return",
  Quote: "apostrophe",
  ShiftLeft: "lshift",
  ShiftRight: "rshift",
  ControlLeft: "lctrl",
  ControlRight: "rctrl",
};

/** A letter goes by what it types. Any other key goes by its place, so digits need no Shift. @param {KeyboardEvent} event */
function keyName(event) {
  if (/^[a-z]$/i.test(event.key)) return event.key.toLowerCase();
  return NAMES[event.code] ?? event.code.replace(/^(Key|Digit|Arrow)/, "").replace("Numpad", "num_").toLowerCase();
}

/** @type {Set<(input: Input) => void>} */
const listeners = new Set();

/** @param {(input: Input) => void} listener @returns {() => void} which stops it */
export function listen(listener) {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** @param {Input} input */
const tell = (input) => [...listeners].forEach((listener) => listener(input));

export const tellLoss = () => tell({ lost: true, ms: performance.now() });

export const isInFront = () => document.hasFocus() && !document.hidden;

addEventListener("keydown", (event) => {
  const key = keyName(event);
  const isShortcut = (event.ctrlKey && !key.endsWith("ctrl")) || event.metaKey || event.altKey;
  const isInControl = event.target !== document.body;
  // A key that is held down must not answer the next trial, or press the next page's button.
  if (event.repeat && event.target instanceof HTMLButtonElement) event.preventDefault();
  if (event.repeat || isShortcut || isInControl) return;
  if (key !== "tab" && !/^f\d+$/.test(key)) event.preventDefault();
  if (key === "escape") tellLoss();
  else tell({ key, ms: event.timeStamp });
});
addEventListener("pointerdown", (event) => {
  if (event.button === 0) tell({ x: event.clientX, y: event.clientY, ms: event.timeStamp });
});
addEventListener("pointermove", () => document.body.classList.remove("no-pointer"));
addEventListener("blur", tellLoss);
document.addEventListener("visibilitychange", tellLoss);
document.addEventListener("fullscreenchange", tellLoss);
visualViewport?.addEventListener("resize", tellLoss);
