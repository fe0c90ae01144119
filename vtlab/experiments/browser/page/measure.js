// Measuring an unknown screen: its pixels by a bank card, and the observer's distance by their blind spot.
// The method is that of Li et al. 2020.

import { choose, element } from "./sheet.js";
import { median, nextFrame } from "./stage.js";

const CARD_MM = 85.6;
const BLIND_SPOT_DEGREES = 13.5;
const SWEEPS = 3;
const DEGREES_A_SECOND = 3;
const PIXELS_PER_DEGREE = 57; // at the distance that is asked for. It sets only the dot's speed and size.
const CLOSE_ENOUGH = 0.25;
const USUAL_CSS_PIXEL_MM = 0.22;

/** @typedef {import("./stage.js").Stage} Stage */

/** @param {Stage} stage @returns {Promise<number | null>} the size of a pixel in mm, or null without a card */
async function measurePitch(stage) {
  const card = element("div", "", "card");
  const slider = Object.assign(document.createElement("input"), { type: "range", min: "150", max: "900" });
  slider.value = String(Math.round(CARD_MM / USUAL_CSS_PIXEL_MM));
  slider.ariaLabel = "The width of the blue shape";
  const resize = () => (card.style.width = `${slider.value}px`);
  slider.addEventListener("input", resize);
  resize();
  // The key that goes on elsewhere does not, since the slider's first value is only a guess.
  const chosen = choose(
    [
      element("h1", "How large is your screen?"),
      "Hold a bank card, or any card of that size, against the screen.\nMove the slider until the blue shape is as wide as the card.",
      slider,
      card,
    ],
    [{ label: "They match" }, { label: "I have no card" }],
  );
  slider.focus();
  slider.addEventListener("keydown", (event) => event.key === "Enter" && document.querySelector("button")?.click());
  return (await chosen) === 0 ? CARD_MM / (Number(slider.value) * stage.ratio) : null;
}

/** @param {Stage} stage @returns {Promise<number | null>} pixels from the square to where the dot vanished */
async function sweep(stage) {
  const [squareX, y, size] = [stage.canvas.width - 120, stage.canvas.height >> 1, 24];
  const ink = stage.settings.surround < 128 ? 220 : 0;
  let [gap, isOver] = [0, false];
  const pressed = choose(
    ["Right eye closed. Look only at the square."],
    [{ label: "The dot has vanished", key: stage.settings.continue_key }, { label: "It does not vanish" }],
    "below",
  ).finally(() => (isOver = true));
  for (const startMs = await nextFrame(); !isOver; ) {
    const moved = (((await nextFrame()) - startMs) / 1000) * DEGREES_A_SECOND * PIXELS_PER_DEGREE;
    gap = 2 * PIXELS_PER_DEGREE + (moved % (squareX - 3 * PIXELS_PER_DEGREE));
    stage.clear();
    stage.fill(ink, squareX - size / 2, y - size / 2, size, size);
    stage.context.fillStyle = "#e03030";
    stage.context.beginPath();
    stage.context.arc(squareX - gap, y, size / 2, 0, 2 * Math.PI);
    stage.context.fill();
  }
  stage.clear();
  return (await pressed) === 0 ? gap : null;
}

/** @param {Stage} stage @param {number} pitchMm @returns {Promise<number | null>} in cm */
async function measureDistance(stage, pitchMm) {
  const gaps = [];
  while (gaps.length < SWEEPS) {
    const gap = await sweep(stage);
    if (gap === null) return null;
    gaps.push(gap);
  }
  return (median(gaps) * pitchMm) / 10 / Math.tan((BLIND_SPOT_DEGREES * Math.PI) / 180);
}

/**
 * @param {Stage} stage @param {number} cmPerPitchMm
 * @returns {Promise<{pitch_mm: number | null, blind_spot_cm: number | null}>}
 */
export async function measureScreen(stage, cmPerPitchMm) {
  const pitch = await measurePitch(stage);
  if (pitch === null) return { pitch_mm: null, blind_spot_cm: null };
  const wantedCm = Math.round(pitch * cmPerPitchMm);
  const key = stage.settings.continue_key;
  let parts = [
    element("h1", `Sit ${wantedCm} cm (${Math.round(wantedCm / 2.54)} inches) from the screen`),
    "Your blind spot can check this. Close your right eye, and keep looking at the square that will appear.\n" +
      `A red dot moves to the left. Press ${key} or the button as soon as it vanishes. This is done ${SWEEPS} times.`,
  ];
  let found = null;
  while ((await choose(parts, [{ label: "Check my distance", key }, { label: "Go on without checking" }])) === 0) {
    found = await measureDistance(stage, pitch);
    if (found === null || Math.abs(found / wantedCm - 1) <= CLOSE_ENOUGH) {
      await choose([element("h1", "Thank you"), "Open both eyes again, and stay at this distance."], [{ label: "→", key }]);
      break;
    }
    parts = [
      element("h1", `Please move ${found > wantedCm ? "closer" : "back"}`),
      `You seem to be about ${Math.round(found)} cm from the screen. The test needs ${wantedCm} cm, with both eyes open.`,
    ];
  }
  return { pitch_mm: pitch, blind_spot_cm: found };
}
