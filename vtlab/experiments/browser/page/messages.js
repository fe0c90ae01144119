// Talking to the server. A request is repeated until it is answered, so a dropped connection only makes a pause.

/**
 * @typedef {object} Settings
 * @property {number} panels
 * @property {number} panel_px
 * @property {number} gap_px
 * @property {number} surround
 * @property {number} grey
 * @property {boolean} grey_blank
 * @property {number} blank_seconds
 * @property {number | null} view_seconds
 * @property {number | null} flicker_hz
 * @property {Record<string, number>} answer_keys each key's panel, from 1 at the left
 * @property {string} continue_key
 * @property {string} pattern_key
 * @property {number | null} cm_per_pitch_mm how far to sit. It is null where the experimenter knows the screen.
 * @property {Record<string, string>} texts
 *
 * @typedef {{key: string, kind: string, text: string, ticket?: string | null, next_url?: string | null}} Step
 * @typedef {{response: number, response_seconds: number, view_seconds: number, frames: number, dropped: number}} Answer
 * @typedef {{key: string, ticket?: string | null, answer?: Answer | null, pattern?: string | null}} Reply
 */

const RETRY_MS = 500;
const QUIET_MS = 2000; // a shorter gap is not worth a word
const TIMEOUT_MS = 60000;

/** The server will not do this, however often it is asked. */
export class Refusal extends Error {
  /** @param {string} text @param {boolean} mustBegin whether the server has only forgotten this page */
  constructor(text, mustBegin) {
    super(text);
    this.mustBegin = mustBegin;
  }
}

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * @template T
 * @param {string} action @param {object} message @param {(response: Response) => Promise<T>} read
 * @returns {Promise<T>}
 */
async function post(action, message, read) {
  const banner = /** @type {HTMLElement} */ (document.getElementById("connection"));
  const started = performance.now();
  try {
    for (;;) {
      banner.textContent = "Waiting for the server. Nothing is lost, and the test will go on by itself.";
      try {
        const response = await fetch(action, {
          method: "POST",
          headers: { "Content-Type": "application/json" },
          body: JSON.stringify(message),
          signal: AbortSignal.timeout(TIMEOUT_MS),
        });
        if (response.ok) return await read(response);
        const said = await response.json();
        if (response.status < 500 && response.status !== 429) throw new Refusal(said.error, said.must_begin === true);
        if (response.status === 503) banner.textContent = said.error;
      } catch (error) {
        if (error instanceof Refusal) throw error;
      }
      banner.hidden = performance.now() < started + QUIET_MS;
      await sleep(RETRY_MS);
    }
  } finally {
    banner.hidden = true;
  }
}

/** @param {string} action @param {object} message @returns {Promise<any>} */
export const ask = (action, message) => post(action, message, (response) => response.json());

/** @param {string} tab @param {string} key @param {number} side @returns {Promise<ImageData[]>} */
export async function fetchPanels(tab, key, side) {
  const bytes = await post("panels", { tab, key }, (response) => response.arrayBuffer());
  const panels = [];
  for (let at = 0; at < bytes.byteLength; ) {
    const end = at + 4 + new DataView(bytes).getUint32(at);
    const stream = new Blob([bytes.slice(at + 4, end)]).stream().pipeThrough(new DecompressionStream("deflate"));
    const rgb = new Uint8Array(await new Response(stream).arrayBuffer());
    if (rgb.length !== 3 * side * side) throw new Refusal("A picture arrived damaged. Please reload the page.", false);
    const panel = new ImageData(side, side);
    const rgba = panel.data.fill(255);
    for (let from = 0, to = 0; from < rgb.length; from += 3, to += 4) {
      rgba[to] = rgb[from];
      rgba[to + 1] = rgb[from + 1];
      rgba[to + 2] = rgb[from + 2];
    }
    panels.push(panel);
    at = end;
  }
  return panels;
}

/** Keep a value across a reload, if the browser allows. Null forgets it. @param {string} name @param {unknown} value */
export function remember(name, value) {
  try {
    if (value === null) localStorage.removeItem(location.pathname + name);
    else localStorage.setItem(location.pathname + name, JSON.stringify(value));
  } catch {
    // The test works without it.
  }
}

/** @param {string} name @returns {any} */
export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(location.pathname + name) ?? "null");
  } catch {
    return null;
  }
}
