// The observer's page. It shows the session's steps one by one, and waits until each reply is stored.

import { checkScreen, fillScreen, screenState } from "./checks.js";
import { Refusal, ask, fetchPanels, recall, remember, sleep } from "./messages.js";
import { byId } from "./elements.js";
import { choose, element, showSheet } from "./sheet.js";
import { Stage, canBeExact } from "./stage.js";
import { drawPixelPattern, showCaption, showTrial } from "./trial.js";

/** @typedef {import("./messages.js").Step} Step @typedef {import("./messages.js").Reply} Reply */

const FEEDBACK_MS = 600;
const FAREWELL_MS = 2000;

class Sitting {
  tab = "";
  hasStarted = false; // whether the observer is past the instructions
  blankSinceMs = 0;
  checkedState = "";
  /** @type {any} */
  checks;

  /** @param {Stage} stage @param {string | null} consent the checksum of the form that was accepted */
  constructor(stage, consent) {
    this.stage = stage;
    this.settings = stage.settings;
    this.consent = consent;
  }

  async check() {
    this.checks = await checkScreen(this.stage);
    this.checkedState = screenState(this.stage);
  }

  /** @param {Reply | null} pending an answer that the server may not have @returns {Promise<Step>} */
  async begin(pending) {
    const query = new URLSearchParams(location.search);
    const names = ["PROLIFIC_PID", "STUDY_ID", "SESSION_ID"];
    const recruitment = Object.fromEntries(names.map((name) => [name, query.get(name)?.slice(0, 200)]));
    const { checks, consent, hasStarted: continuing } = this;
    const { tab, step } = await ask("begin", { checks, consent, recruitment, pending, continuing });
    this.tab = tab;
    remember("pending", null);
    return step;
  }

  /** @returns {Promise<string | null>} */
  async judgePattern() {
    drawPixelPattern(this.stage);
    const choices = [{ label: "Yes", key: "y" }, { label: "No", key: "n" }, { key: "space" }];
    const choice = await choose([this.settings.texts.pixel_pattern], choices, "below");
    this.stage.clear();
    return ["judged even", "judged uneven", null][choice];
  }

  /** @param {string} text @returns {Promise<string | null>} the operator's verdict on the pattern, if any */
  async instruct(text) {
    const { continue_key, pattern_key, texts, cm_per_pitch_mm: isAlone } = this.settings;
    let verdict = null;
    while (verdict !== "judged uneven") {
      const chosen = choose([text], [{ label: "→", key: continue_key }, { key: pattern_key }]);
      byId("footnote").textContent = isAlone ? "" : texts.operator;
      if ((await chosen) === 0) break;
      verdict = (await this.judgePattern()) ?? verdict;
    }
    return verdict;
  }

  /** @param {Step} step */
  async answer(step) {
    const { stage, settings, checks } = this;
    stage.drawBlank();
    byId("footnote").textContent = step.text;
    const panels = await fetchPanels(this.tab, step.key, settings.panel_px);
    const isReady = () => screenState(stage) === this.checkedState && !stage.isPinched;
    if (isReady() && checks.read_back && !stage.readsBack(panels.slice(0, settings.panels))) {
      throw new Refusal("This browser has changed the picture. Turn its extensions off, and reload the page.", false);
    }
    const notBeforeMs = this.blankSinceMs + 1000 * settings.blank_seconds;
    return showTrial(stage, panels, { refreshHz: checks.refresh_hz, notBeforeMs, isReady });
  }

  /** @param {Step} step @returns {Promise<Reply>} */
  async replyTo(step) {
    const { stage, settings } = this;
    /** @type {Reply} */
    const reply = { key: step.key, ticket: step.ticket };
    if (step.kind === "trial") {
      reply.answer = await this.answer(step);
    } else if (step.kind === "feedback") {
      if (settings.grey_blank) showCaption(stage, step.text);
      else showSheet([step.text]);
      await sleep(Math.min(FEEDBACK_MS, 2000 * settings.blank_seconds));
      showSheet([]);
    } else {
      stage.clear();
      if (step.kind === "instructions") reply.pattern = await this.instruct(step.text);
      else if (step.kind === "notice") await choose([step.text], [{ label: "→", key: settings.continue_key }]);
      else while (!reply.pattern) reply.pattern = await this.judgePattern();
      if (this.checks.full_screen) await fillScreen();
    }
    this.blankSinceMs = performance.now();
    return reply;
  }

  /** @param {Step} step @returns {Promise<Step>} the next */
  async take(step) {
    /** @type {Reply | null} */
    let reply = null;
    this.hasStarted ||= step.kind === "trial";
    try {
      reply = await this.replyTo(step);
      if (reply.answer) remember("pending", reply);
      const next = (await ask("reply", { tab: this.tab, ...reply })).step;
      remember("pending", null);
      if (step.kind === "trial" || step.kind === "feedback" || screenState(this.stage) === this.checkedState) return next;
      await this.check(); // the window has another size now, or is on another screen
      return await this.begin(null);
    } catch (error) {
      if (error instanceof Refusal && error.mustBegin) return this.begin(reply);
      throw error;
    }
  }
}

/** @param {Step} step */
async function sayFarewell(step) {
  showSheet([element("h1", step.text), ...(step.next_url ? ["One moment, please."] : [])]);
  if (document.fullscreenElement) await document.exitFullscreen();
  await sleep(FAREWELL_MS);
  // It only lets the server stop sooner, so it is sent once.
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: '{"key": ""}' };
  await Promise.race([fetch("reply", options).catch(() => null), sleep(FAREWELL_MS)]);
  if (step.next_url) location.assign(step.next_url);
}

/** @param {string | null} consent @param {import("./messages.js").Settings} settings */
async function welcome(consent, { texts, continue_key: key }) {
  if (consent !== null) {
    const form = Object.assign(element("div", consent, "form"), { tabIndex: 0 });
    if ((await choose([form], [{ label: texts.agree }, { label: texts.decline }])) === 1) return false;
  } else {
    const [heading, ...rest] = texts.welcome.split("\n");
    await choose([element("h1", heading), rest.join("\n")], [{ label: "→", key }]);
  }
  return true;
}

async function run() {
  if (!canBeExact()) {
    throw new Refusal("This browser cannot show the pictures exactly. Open your link in Chrome, Edge or Firefox.", false);
  }
  const hello = await ask("hello", {});
  const { surround } = hello.settings;
  document.documentElement.style.setProperty("--surround", `rgb(${surround}, ${surround}, ${surround})`);
  document.documentElement.classList.toggle("light", surround >= 110);
  const stage = new Stage(hello.settings);
  let step = hello.step;
  if (!step) {
    if (!(await welcome(hello.consent, hello.settings))) return showSheet([hello.settings.texts.declined]);
    await fillScreen();
    const sitting = new Sitting(stage, hello.consent === null ? null : hello.consent_checksum);
    await sitting.check();
    step = await sitting.begin(recall("pending"));
    while (step.kind !== "farewell") step = await sitting.take(step);
  }
  stage.clear();
  await sayFarewell(step);
}

run().catch((error) => {
  byId("canvas").hidden = true;
  const text = error instanceof Refusal ? error.message : `Something went wrong (${error}). Your answers are saved.`;
  choose([text], [{ label: "Reload" }]).then(() => location.reload());
});
