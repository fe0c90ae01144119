// Making the screen ready, and finding out what can be known of it.

import { measureScreen } from "./measure.js";
import { recall, remember, sleep } from "./messages.js";
import { choose, element } from "./sheet.js";
import { median, nextFrame } from "./stage.js";

const SETTLING_MS = 400;
const TIMED_FRAMES = 20;

/** @typedef {import("./stage.js").Stage} Stage */

/** Call it right after a key or a click. A browser that has no full screen goes on without. */
export async function fillScreen() {
  if (document.fullscreenElement) return;
  try {
    await Promise.race([document.documentElement.requestFullscreen({ navigationUI: "hide" }), sleep(3000)]);
    await sleep(SETTLING_MS);
  } catch {
    // The checks record it.
  }
}

/** @param {Stage} stage */
export async function requireRoom(stage) {
  while (!stage.fits || stage.isPinched) {
    const needed = `${stage.rowWidth} × ${stage.settings.panel_px}`;
    const parts = stage.fits
      ? [element("h1", "The page is magnified"), "Pinch it back to its usual size."]
      : [
          element("h1", "This screen is too small"),
          `The pictures cannot be shrunk. They need ${needed} pixels, and the page has ${stage.canvas.width} × ${stage.canvas.height}.\n` +
            "Turn the screen sideways if you can, or open your link on a larger one.",
        ];
    await choose(parts, [{ label: "Try again", key: stage.settings.continue_key }]);
    await fillScreen();
  }
}

async function refreshHz() {
  /** @type {number[]} */
  const stamps = [];
  while (stamps.length <= TIMED_FRAMES) stamps.push(await nextFrame());
  const gaps = stamps.slice(1).map((stamp, index) => stamp - stamps[index]);
  // Some browsers round their clock, so the usual gaps are averaged.
  const usual = gaps.filter((gap) => gap < 1.5 * median(gaps) + 1);
  return Math.min(1000, Math.max(1, (1000 * usual.length) / usual.reduce((sum, gap) => sum + gap)));
}

function colourProfile() {
  if (matchMedia("(color-gamut: p3)").matches) return "wide gamut";
  return location.hash === "#srgb" ? "forced to sRGB" : "not known";
}

function browserName() {
  const found = [/(Edg)\/(\d+)/, /(Firefox|Chrome)\/(\d+)/].map((name) => name.exec(navigator.userAgent)).find(Boolean);
  return found ? `${found[1].replace("Edg", "Edge")} ${found[2]}` : "";
}

/** What must stay as it is for the checks to hold. @param {Stage} stage */
export const screenState = (stage) =>
  [stage.canvas.width, stage.canvas.height, Boolean(document.fullscreenElement), colourProfile()].join();

/** @param {Stage} stage */
export async function checkScreen(stage) {
  await requireRoom(stage);
  const { cm_per_pitch_mm: cmPerPitchMm } = stage.settings;
  const size = `${stage.canvas.width}x${stage.canvas.height}`;
  const measured = cmPerPitchMm ? (recall(size) ?? (await measureScreen(stage, cmPerPitchMm))) : {};
  if (cmPerPitchMm) remember(size, measured);
  await requireRoom(stage);
  const readsBack = stage.readsBack(stage.makePanels((x, y) => [x % 256, y % 256, (7 * x + 3 * y) % 256]));
  stage.clear();
  return {
    width: stage.canvas.width,
    height: stage.canvas.height,
    pixel_ratio: stage.ratio,
    full_screen: Boolean(document.fullscreenElement),
    colour_profile: colourProfile(),
    browser: browserName(),
    read_back: readsBack,
    refresh_hz: await refreshHz(),
    ...measured,
  };
}
