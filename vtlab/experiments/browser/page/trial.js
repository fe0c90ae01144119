// Showing one trial, and timing its answer.

import { isInFront, listen } from "./input.js";
import { sleep } from "./messages.js";
import { byId } from "./elements.js";
import { nextFrame } from "./stage.js";

const CAPTION_GAP_PX = 24;

/** Under the panels. @param {import("./stage.js").Stage} stage @param {string} text */
export function showCaption(stage, text) {
  byId("caption").style.top = `${(stage.top + stage.settings.panel_px + CAPTION_GAP_PX) / stage.ratio}px`;
  byId("caption").textContent = text;
}

/**
 * @param {import("./stage.js").Stage} stage
 * @param {ImageData[]} panels with flicker, those of both phases
 * @param {{refreshHz: number, notBeforeMs: number, isReady: () => boolean}} conditions
 * @returns {Promise<import("./messages.js").Answer | null>} null if the trial may not have been in view
 */
export async function showTrial(stage, panels, { refreshHz, notBeforeMs, isReady }) {
  const { settings } = stage;
  const phases = [panels.slice(0, settings.panels), panels.slice(settings.panels)];
  const phaseFrames = settings.flicker_hz ? Math.max(1, Math.round(refreshHz / 2 / settings.flicker_hz)) : Infinity;
  const frameMs = 1000 / refreshHz;
  /** @type {{onsetMs: number, isLost: boolean, choice?: {panel: number, ms: number}}} */
  const state = { onsetMs: Infinity, isLost: false };
  const stop = listen(({ key, x, y, lost, ms }) => {
    if (state.choice || state.isLost) return;
    const isAnswerKey = key !== undefined && Object.hasOwn(settings.answer_keys, key);
    const panel = isAnswerKey ? settings.answer_keys[key] : stage.panelAt(x ?? -1, y ?? -1);
    if (panel && ms >= state.onsetMs) state.choice = { panel, ms };
    state.isLost = lost === true;
  });
  try {
    await sleep(notBeforeMs - performance.now());
    let [nowMs, frames, dropped, phase, offsetMs] = [await nextFrame(), 0, 0, -1, Infinity];
    state.isLost ||= !(isInFront() && isReady());
    byId("footnote").textContent = "";
    document.body.classList.add("no-pointer");
    state.onsetMs = nowMs;
    while (!state.choice && !state.isLost) {
      const shownMs = nowMs - state.onsetMs + frameMs / 2;
      if (shownMs < 1000 * (settings.view_seconds ?? Infinity) || phase < 0) {
        // The phase follows the clock, so a dropped frame does not slow the flicker.
        const due = Math.floor(shownMs / frameMs / phaseFrames) % 2;
        if (due !== phase) stage.draw(phases[(phase = due)]);
        frames++;
      } else if (offsetMs === Infinity) {
        offsetMs = nowMs;
        stage.drawFlat();
        showCaption(stage, settings.texts.prompt);
      }
      const lastMs = nowMs;
      nowMs = await nextFrame();
      if (offsetMs === Infinity) dropped += Math.max(0, Math.round((nowMs - lastMs) / frameMs) - 1);
    }
    if (!state.choice) return null;
    const response_seconds = (state.choice.ms - state.onsetMs) / 1000;
    const view_seconds = (Math.min(offsetMs, nowMs) - state.onsetMs) / 1000;
    return { response: state.choice.panel, response_seconds, view_seconds, frames, dropped };
  } finally {
    stop();
    showCaption(stage, "");
    stage.drawBlank();
  }
}

/**
 * One-pixel lines and checks. Scaling after the browser turns them into bands, which only a person can see.
 * @param {import("./stage.js").Stage} stage
 */
export function drawPixelPattern(stage) {
  const { grey } = stage.settings;
  stage.draw(stage.makePanels((x, y, index) => Array(3).fill(grey - 64 + 128 * ([x, y, x + y][index] % 2))));
}
