// The canvas. It fills the page with exactly one of its pixels to each of the screen's, and panels lie at whole pixels.

import { tellLoss } from "./input.js";

/** @returns {Promise<number>} the time of the next frame, in ms */
export const nextFrame = () => new Promise(requestAnimationFrame);

/** @param {number[]} values */
export const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

export const canBeExact = () =>
  "devicePixelContentBoxSize" in ResizeObserverEntry.prototype && "DecompressionStream" in window;

export class Stage {
  /** @param {import("./messages.js").Settings} settings */
  constructor(settings) {
    this.settings = settings;
    this.canvas = /** @type {HTMLCanvasElement} */ (document.getElementById("canvas"));
    const context = this.canvas.getContext("2d", { alpha: false, willReadFrequently: true });
    this.context = /** @type {CanvasRenderingContext2D} */ (context);
    this.rowWidth = settings.panels * (settings.panel_px + settings.gap_px) - settings.gap_px;
    // Its size in CSS pixels times the pixel ratio can be one pixel off, and the picture is then resampled.
    new ResizeObserver(([entry]) => {
      const [size] = entry.devicePixelContentBoxSize;
      this.canvas.width = size.inlineSize;
      this.canvas.height = size.blockSize;
      this.clear();
      tellLoss();
    }).observe(this.canvas, { box: "device-pixel-content-box" });
  }

  /** The screen's pixels to a CSS pixel. */
  get ratio() {
    return this.canvas.width / this.canvas.getBoundingClientRect().width;
  }

  get fits() {
    return this.canvas.width >= this.rowWidth && this.canvas.height >= this.settings.panel_px;
  }

  get isPinched() {
    return Math.abs((visualViewport?.scale ?? 1) - 1) > 1e-3;
  }

  get top() {
    return (this.canvas.height - this.settings.panel_px) >> 1;
  }

  /** @param {number} index from 0 */
  left(index) {
    return ((this.canvas.width - this.rowWidth) >> 1) + index * (this.settings.panel_px + this.settings.gap_px);
  }

  /** @param {number} level @param {[number, number, number, number]} box */
  fill(level, ...box) {
    this.context.fillStyle = `rgb(${level}, ${level}, ${level})`;
    this.context.fillRect(...box);
  }

  clear() {
    this.fill(this.settings.surround, 0, 0, this.canvas.width, this.canvas.height);
  }

  drawFlat() {
    const { panels, panel_px: side, grey } = this.settings;
    for (let index = 0; index < panels; index++) this.fill(grey, this.left(index), this.top, side, side);
  }

  drawBlank() {
    this.clear();
    if (this.settings.grey_blank) this.drawFlat();
  }

  /** @param {ImageData[]} panels */
  draw(panels) {
    panels.forEach((panel, index) => this.context.putImageData(panel, this.left(index), this.top));
  }

  /** Draw them, read them back, and take them away before any frame shows them. @param {ImageData[]} panels */
  readsBack(panels) {
    this.draw(panels);
    const isExact = panels.every((panel, index) => {
      const found = this.context.getImageData(this.left(index), this.top, panel.width, panel.height);
      const [ours, theirs] = [panel, found].map((image) => new Uint32Array(image.data.buffer));
      return ours.every((pixel, at) => pixel === theirs[at]);
    });
    this.drawBlank();
    return isExact;
  }

  /** @param {(x: number, y: number, index: number) => number[]} colourAt @returns {ImageData[]} */
  makePanels(colourAt) {
    const side = this.settings.panel_px;
    return Array.from({ length: this.settings.panels }, (_, index) => {
      const panel = new ImageData(side, side);
      for (let at = 0; at < side * side; at++) {
        panel.data.set([...colourAt(at % side, Math.floor(at / side), index), 255], 4 * at);
      }
      return panel;
    });
  }

  /** The panel, from 1, under a point in CSS pixels. @param {number} x @param {number} y */
  panelAt(x, y) {
    const { panels, panel_px: side, gap_px: gap } = this.settings;
    const [across, down] = [x * this.ratio - this.left(0), y * this.ratio - this.top];
    const index = Math.floor(across / (side + gap));
    const isInside = index >= 0 && index < panels && across % (side + gap) < side && down >= 0 && down < side;
    return isInside ? index + 1 : undefined;
  }
}
