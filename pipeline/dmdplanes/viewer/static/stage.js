// Draws the server's pictures, and lets the pointer zoom, pan, wipe and pick a mirror.

import { getBitmap } from "./api.js";
import { LABEL_PX, panes, pin, placement, under, visibleRegion, zoomTo } from "./camera.js";
import { FONT, beforePaint, byId, cssColor, element, keepSharp, wheelFactor } from "./dom.js";
import {
  COLOR_NAMES, PLANES, comparison, dump, followsMirror, onChange, pictureSize, same, showsScreen, state, update,
} from "./state.js";

const canvas = byId("picture");
const GRID_FROM_SCALE = 8;
const GRIP_PX = 12;
const CLICK_SLACK_PX = 4;

/**
 * The view that is on the stage, and its layers. A layer is a region of the picture with a bitmap
 * for each side. The last is the newest; a wider one before it fills in while zooming and panning.
 */
let shown = null;
let drawn;

/** Layers with equal `subject` are parts of the same picture. With no arguments, it clears. */
export function showPictures(view, subject, layer) {
  const area = ({ region }) => region.width * region.height;
  const before = shown?.layers ?? [];
  const isBackdrop = layer && same(subject, shown?.subject) && area(before[0]) > area(layer);
  for (const old of before.slice(isBackdrop ? 1 : 0)) for (const bitmap of old.bitmaps) bitmap?.close();
  shown = layer && { view, subject, layers: isBackdrop ? [before[0], layer] : [layer] };
  draw();
}

/** Until pictures of a new kind arrive, the old ones stay as they were. */
function shownView() {
  if (shown.view.show !== state.show) return shown.view;
  const { zoom, x, y, wipe, column, row } = state;
  return (shown.view = { ...shown.view, zoom, x, y, wipe, column, row });
}

const marksAndCamera = () => [state.show, state.zoom, state.x, state.y, state.wipe, state.column, state.row];

function draw() {
  drawn = marksAndCamera();
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, canvas.width, canvas.height);
  const { scale } = placement(state);
  byId("zoom-fit").textContent = `${state.zoom ? "" : "Fit, "}${Math.round(scale * 100)}%`;
  if (!shown) return;
  const view = shownView();
  const place = placement(view);
  for (const pane of panes(view)) {
    context.save();
    context.translate(pane.left, pane.top);
    if (pane.plane) drawLabel(context, pane);
    context.beginPath();
    context.rect(0, 0, pane.width, pane.height);
    context.clip();
    for (const layer of shown.layers) drawLayer(context, layer, pane, view, place);
    if (view.zoom && place.scale >= GRID_FROM_SCALE * devicePixelRatio) drawGrid(context, view, place);
    if (comparison(view) === "wipe") drawWipe(context, pane, view);
    if (followsMirror(view)) drawMirror(context, pane, view, place);
    context.restore();
  }
}

function drawLayer(context, { region, bitmaps }, pane, view, { scale, left, top }) {
  const target = [left + region.left * scale, top + region.top * scale, region.width * scale, region.height * scale];
  // Only a picture that is fitted at a scale such as 1.3 is smoothed, since that would stripe it.
  context.imageSmoothingEnabled = !Number.isInteger(scale);
  const split = bitmaps.length > 1 ? Math.round(view.wipe * pane.width) : pane.width;
  bitmaps.forEach((bitmap, side) => {
    if (!bitmap) return;
    context.save();
    context.beginPath();
    context.rect(side ? split : 0, 0, side ? pane.width : split, pane.height);
    context.clip();
    const { subframe = 0, color = 0, bit = 0 } = pane.plane ?? {};
    const rows = bitmap.height / (pane.plane ? PLANES.length : 1);
    const tile = (subframe * dump.colors + color) * dump.bits + bit;
    context.drawImage(bitmap, 0, tile * rows, bitmap.width, rows, ...target.map(Math.round));
    context.restore();
  });
}

function drawLabel(context, { plane, width }) {
  const name = COLOR_NAMES[plane.color];
  const baseline = -0.25 * LABEL_PX * devicePixelRatio;
  context.font = `${11 * devicePixelRatio}px ${FONT}`;
  context.fillStyle = cssColor(name);
  context.fillText(`${dump.colors > 1 ? name : "bit"} ${plane.bit}`, 0, baseline);
  if (dump.subframes === 1) return;
  context.textAlign = "right";
  context.fillStyle = cssColor("quiet");
  context.fillText(`sub ${plane.subframe}`, width, baseline);
}

function drawGrid(context, view, { scale, left, top, size }) {
  const region = visibleRegion(view);
  context.fillStyle = "#3338";
  for (let x = region.left; x <= region.left + region.width; x++) {
    context.fillRect(left + x * scale, top, 1, size[1] * scale);
  }
  for (let y = region.top; y <= region.top + region.height; y++) {
    context.fillRect(left, top + y * scale, size[0] * scale, 1);
  }
}

function drawWipe(context, pane, view) {
  context.save();
  context.translate(Math.round(view.wipe * pane.width), pane.height / 2);
  context.fillStyle = "#000a";
  context.fillRect(-2, -pane.height, 4, 2 * pane.height);
  context.fillStyle = "#fff";
  context.fillRect(-1, -pane.height, 2, 2 * pane.height);
  if (!pane.plane) {
    context.scale(devicePixelRatio, devicePixelRatio);
    context.beginPath();
    context.roundRect(-22, -12, 44, 24, 12);
    context.fill();
    context.stroke();
    Object.assign(context, { fillStyle: "#111", font: `600 12px ${FONT}` });
    Object.assign(context, { textAlign: "center", textBaseline: "middle" });
    context.fillText("A", -10, 1);
    context.fillText("B", 10, 1);
    context.fillRect(-0.5, -6, 1, 12);
  }
  context.restore();
}

/** On the screen, a mirror lands in one place for each subframe. */
function drawMirror(context, pane, view, { scale, left, top, size }) {
  const [width, height] = size.map((pixels, axis) => (pixels / dump.mirrors[axis]) * scale);
  const isSmall = width < 6 * devicePixelRatio;
  context.beginPath();
  for (const [right, down] of showsScreen(view) && !isSmall ? dump.shifts : [[0, 0]]) {
    const [x, y] = [left + (view.column + right) * width, top + (view.row + down) * height];
    if (isSmall) context.arc(x + width / 2, y + height / 2, (pane.plane ? 4 : 8) * devicePixelRatio, 0, 2 * Math.PI);
    else context.rect(x, y, width + 1, height + 1);
  }
  for (const [color, lineWidth] of [["#000", 4], [cssColor("accent"), 2]]) {
    Object.assign(context, { strokeStyle: color, lineWidth: lineWidth * devicePixelRatio }).stroke();
  }
}

/** The whole picture, a pixel to a pixel and with no marks. All planes are saved as they show. */
export async function savePicture() {
  if (!shown) return;
  const view = shownView();
  const [width, height] = view.show === "planes" ? [canvas.width, canvas.height] : pictureSize(view);
  const saved = element("canvas", { width, height });
  const context = saved.getContext("2d");
  context.fillStyle = cssColor("stage");
  context.fillRect(0, 0, width, height);
  if (view.show === "planes") {
    context.drawImage(canvas, 0, 0);
  } else {
    const { scale, left, room } = placement(view);
    const wipe = Math.max(0, (view.wipe * room[0] - left) / scale / width);
    const bitmaps = await Promise.all(shown.subject.map((query) => getBitmap("picture", query)));
    const whole = { left: 0, top: 0, width, height };
    drawLayer(context, { region: whole, bitmaps }, whole, { wipe }, { ...whole, scale: 1 });
  }
  saved.toBlob((blob) => {
    const download = `${dump.name.replace(/\.dmdp$/i, "")}-${view.frame}-${view.show}.png`;
    const href = URL.createObjectURL(blob);
    element("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

function mirrorAt(point) {
  const size = pictureSize(state);
  const [column, row] = point.map((at, axis) => Math.floor((at * dump.mirrors[axis]) / size[axis]));
  return { column, row };
}

function isOnWipe({ pane, inPane }) {
  const apart = Math.abs(inPane[0] - state.wipe * pane.width) / devicePixelRatio;
  const isByHandle = !pane.plane && Math.abs(inPane[1] - pane.height / 2) < GRIP_PX * devicePixelRatio;
  return comparison(state) === "wipe" && apart < (isByHandle ? 2 : 0.5) * GRIP_PX;
}

export function startStage(onResize) {
  let drag = null;
  keepSharp(canvas, () => {
    draw();
    onResize();
  });
  onChange(beforePaint(() => same(drawn, marksAndCamera()) || draw()));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoomTo((state.zoom || placement(state).scale) * wheelFactor(event), under(event));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    drag = { event, at: under(event), isWipe: isOnWipe(under(event)), hasMoved: false };
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag) {
      const at = under(event);
      const { column, row } = mirrorAt(at.point);
      byId("pointer").textContent = at.isInside ? `column ${column}, row ${row}` : "";
      canvas.style.cursor = isOnWipe(at) ? "ew-resize" : "";
      return;
    }
    const moved = [event.clientX - drag.event.clientX, event.clientY - drag.event.clientY];
    const inPane = drag.at.inPane.map((at, axis) => at + moved[axis] * devicePixelRatio);
    drag.hasMoved ||= Math.hypot(...moved) > CLICK_SLACK_PX;
    if (!drag.hasMoved) return;
    if (drag.isWipe) {
      update({ wipe: inPane[0] / drag.at.pane.width });
    } else if (state.zoom) {
      canvas.style.cursor = "grabbing";
      pin(drag.at.point, inPane);
    }
  });
  canvas.addEventListener("pointerup", () => {
    if (drag && !drag.hasMoved) update(drag.at.isInside ? mirrorAt(drag.at.point) : { column: -1, row: -1 });
  });
  canvas.addEventListener("lostpointercapture", () => {
    drag = null;
    canvas.style.cursor = "";
  });
  canvas.addEventListener("pointerleave", () => (byId("pointer").textContent = ""));
  canvas.addEventListener("dblclick", (event) => {
    const at = under(event);
    if (at.pane.plane) update({ show: "plane", ...at.pane.plane });
    else zoomTo(state.zoom ? 0 : 16 * devicePixelRatio, at);
  });
}
