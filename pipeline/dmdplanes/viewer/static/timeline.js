// One run of the sequence: its slots, the light's pulses, and when the followed mirror is on.

import { FONT, beforePaint, byId, cssColor, keepSharp, microsecondsText, wheelFactor } from "./dom.js";
import { COLOR_NAMES, clamp, dump, onChange, planeName, slotPlane, state, update } from "./state.js";

const canvas = byId("timeline");
const LEFT_PX = 48;
const ROWS = { slot: [2, 20], light: [27, 9], mirror: [42, 19] }; // Top and height.
const AXIS_PX = 78;

let frame = null;
let mirror = null;
/** The part of the run that shows, as shares of it. */
let from = 0;
let span = 1;

export function showTimeline(frameFacts, mirrorFacts) {
  [frame, mirror] = [frameFacts, mirrorFacts];
  const count = `${dump.slots.length.toLocaleString("en")} slot${dump.slots.length > 1 ? "s" : ""}`;
  const runs = frame?.repeats > 1 ? `, run ${frame.repeats.toLocaleString("en")} times in this frame` : "";
  const misfit = frame?.holds_fit ? "" : ". They cannot be loaded that fast, so each gets an equal part";
  byId("timeline-text").textContent = frame ? `${count} in ${microsecondsText(frame.period_us)}${runs}${misfit}` : "";
  draw();
}

const plotWidth = () => canvas.clientWidth - LEFT_PX;
const onPixel = (px) => Math.round(px * devicePixelRatio) / devicePixelRatio;
const xOf = (us) => onPixel(LEFT_PX + ((us / frame.period_us - from) / span) * plotWidth());
const shareAt = (event) => from + clamp((event.offsetX - LEFT_PX) / plotWidth(), 0, 1) * span;
const slotAt = (event) => frame.times_us.findLastIndex(([show]) => show <= shareAt(event) * frame.period_us);

function isInView(slot) {
  const { subframe, color, bit } = slotPlane(slot);
  if (state.show === "slots") return slot <= state.slot;
  if (state.show === "plane") return subframe === state.subframe && color === state.color && bit === state.bit;
  return state.show !== "subframe" || subframe === state.subframe;
}

function draw() {
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { font: `11px ${FONT}`, textBaseline: "middle" });
  for (const [name, [top, height]] of Object.entries(ROWS)) {
    context.fillStyle = cssColor("quiet");
    context.fillText(name, 0, top + height / 2);
    context.fillStyle = cssColor("well");
    context.fillRect(LEFT_PX, top, plotWidth(), height);
  }
  if (!frame) return;
  context.rect(LEFT_PX, 0, plotWidth(), canvas.clientHeight);
  context.clip();
  drawSlots(context);
  drawMirror(context);
  drawAxis(context);
  if (state.show !== "slots") return;
  const [show, hold] = frame.times_us[state.slot];
  Object.assign(context, { strokeStyle: cssColor("accent"), lineWidth: 2 });
  context.strokeRect(xOf(show), 1, xOf(show + hold) - xOf(show), ROWS.mirror[0] + ROWS.mirror[1]);
}

function drawSlots(context) {
  const colors = COLOR_NAMES.map(cssColor);
  Object.assign(context, { font: `10px ${FONT}`, textAlign: "center" });
  frame.times_us.forEach(([show, hold, lit], slot) => {
    const { color, bit } = slotPlane(slot);
    const [left, right] = [xOf(show), xOf(show + hold)];
    if (right < LEFT_PX || left > canvas.clientWidth) return;
    const gap = right - left > 3 ? 1 : 0;
    const litWidth = Math.max(xOf(show + lit) - left, lit < hold ? 0.5 : 0);
    const strength = isInView(slot) ? 1 : 0.3;
    context.fillStyle = colors[color];
    context.globalAlpha = strength * (0.15 + 0.5 * ((bit + 1) / dump.bits) ** 2);
    context.fillRect(left, ROWS.slot[0], right - left - gap, ROWS.slot[1]);
    context.globalAlpha = strength;
    context.fillRect(left, ROWS.light[0], litWidth, ROWS.light[1]);
    context.globalAlpha = 0.6;
    if (mirror?.is_on[slot]) context.fillRect(left, ROWS.mirror[0], xOf(show + lit) - left, ROWS.mirror[1]);
    context.globalAlpha = strength;
    context.fillStyle = "#fff";
    const middle = (Math.max(left, LEFT_PX) + Math.min(right - gap, canvas.clientWidth)) / 2;
    const hasRoom = (hold / frame.period_us / span) * plotWidth() > (bit > 9 ? 15 : 11);
    if (hasRoom) context.fillText(bit, middle, ROWS.slot[0] + ROWS.slot[1] / 2 + 1);
  });
  context.globalAlpha = 1;
}

function drawMirror(context) {
  const [top, height] = ROWS.mirror;
  if (!mirror) {
    context.fillStyle = cssColor("quiet");
    context.fillText("Click the picture to see when a mirror is on", LEFT_PX + plotWidth() / 2, top + height / 2);
    return;
  }
  context.beginPath();
  context.moveTo(xOf(0), top + height);
  for (const [on, off] of mirror.on_us) {
    for (const [us, y] of [[on, top + height], [on, top], [off, top], [off, top + height]]) context.lineTo(xOf(us), y);
  }
  context.lineTo(xOf(frame.period_us), top + height);
  Object.assign(context, { strokeStyle: cssColor("text"), lineWidth: 1 }).stroke();
}

function drawAxis(context) {
  const leastUs = (frame.period_us * span * 90) / plotWidth();
  const decade = 10 ** Math.floor(Math.log10(leastUs));
  const stepUs = decade * [1, 2, 5, 10].find((factor) => factor * decade >= leastUs);
  Object.assign(context, { fillStyle: cssColor("quiet"), textAlign: "left", textBaseline: "alphabetic" });
  for (let tick = Math.ceil((from * frame.period_us) / stepUs); xOf(tick * stepUs) < canvas.clientWidth - 45; tick++) {
    const x = Math.round(xOf(tick * stepUs));
    context.fillRect(x, AXIS_PX - 12, 1, 12);
    context.fillText(`${Number(((tick * stepUs) / 1000).toPrecision(9))} ms`, x + 4, AXIS_PX);
  }
}

function slotText(slot) {
  const [show, hold, lit] = frame.times_us[slot].map(microsecondsText);
  const position = mirror ? `, mirror ${mirror.is_on[slot] ? "on" : "off"}` : "";
  return `slot ${slot}: ${planeName(slotPlane(slot))}, at ${show}, held ${hold}, lit ${lit}${position}`;
}

export function startTimeline() {
  keepSharp(canvas, draw);
  onChange(beforePaint(draw));
  const point = (event) => {
    if (!frame) return;
    byId("slot-hover").textContent = slotText(slotAt(event));
    if (canvas.hasPointerCapture(event.pointerId)) update({ show: "slots", slot: slotAt(event) });
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (!event.button) canvas.setPointerCapture(event.pointerId);
    point(event);
  });
  canvas.addEventListener("pointermove", point);
  canvas.addEventListener("pointerleave", () => (byId("slot-hover").textContent = ""));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = shareAt(event);
    const zoomed = clamp(span / wheelFactor(event), Math.min(0.01, 2 / dump.slots.length), 1);
    from = clamp(at - ((at - from) * zoomed) / span + (event.deltaX / plotWidth()) * span, 0, 1 - zoomed);
    span = zoomed;
    draw();
  }, { passive: false });
}
