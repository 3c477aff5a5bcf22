// Where the picture lies on the stage's canvas. Sizes here are in the monitor's own pixels.

import { byId } from "./dom.js";
import { MAX_ZOOM, PLANES, clamp, dump, followsMirror, pictureSize, state, update } from "./state.js";

const canvas = byId("picture");
const ZOOM_STEPS = [1 / 8, 1 / 4, 1 / 2, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, MAX_ZOOM];
export const LABEL_PX = 19;

/** Every way to put this many things in rows, as [across, down]. */
const grids = (count) => Array.from({ length: count }, (_, index) => [index + 1, Math.ceil(count / (index + 1))]);

/** One for the whole stage, or one for each plane. A color's planes stay together, in a block. */
export function panes(view) {
  if (view.show !== "planes") return [{ left: 0, top: 0, width: canvas.width, height: canvas.height }];
  const [gap, label] = [8, LABEL_PX].map((px) => Math.round(px * devicePixelRatio));
  const aspect = dump.mirrors[0] / dump.mirrors[1];
  const layouts = grids(dump.subframes * dump.colors).flatMap((blocks) =>
    grids(dump.bits).map((block) => {
      const [across, down] = [blocks[0] * block[0], blocks[1] * block[1]];
      const room = [(canvas.width - gap) / across - gap, (canvas.height - gap) / down - label];
      const fitted = Math.min(room[0], room[1] * aspect);
      const isFull = across * down === PLANES.length;
      return { blocks, block, across, down, room, fitted, merit: fitted * (isFull ? 1.2 : 1) };
    }),
  );
  const { blocks, block, across, down, room, fitted } = layouts.reduce((a, b) => (b.merit > a.merit ? b : a));
  // Zoomed in, a pane may as well use all of its room.
  const [width, height] = (view.zoom ? room : [fitted, fitted / aspect]).map((px) => Math.max(1, Math.floor(px)));
  const left = Math.round((canvas.width - across * (width + gap) + gap) / 2);
  const top = Math.round((canvas.height - gap - down * (height + label)) / 2) + label;
  return PLANES.map((plane, index) => {
    const [outer, inner] = [Math.floor(index / dump.bits), index % dump.bits];
    const column = (outer % blocks[0]) * block[0] + (inner % block[0]);
    const row = Math.floor(outer / blocks[0]) * block[1] + Math.floor(inner / block[0]);
    return { left: left + column * (width + gap), top: top + row * (height + label), width, height, plane };
  });
}

function fittingScale(view) {
  const [pane] = panes({ ...view, zoom: 0 });
  const [width, height] = pictureSize(view);
  const scale = Math.min(pane.width / width, pane.height / height, MAX_ZOOM);
  return scale >= 3 ? Math.floor(scale) : scale;
}

/** The picture's scale, and where its top left corner is within a pane. */
export function placement(view) {
  const [pane] = panes(view);
  const size = pictureSize(view);
  // A whole number, so that all mirrors come out the same size.
  const scale = view.zoom >= 1 ? Math.round(view.zoom) : view.zoom || fittingScale(view);
  const [left, top] = [pane.width, pane.height].map((room, axis) => {
    const spare = room - size[axis] * scale;
    return Math.round(spare >= 0 ? spare / 2 : clamp(room / 2 - [view.x, view.y][axis] * scale, spare, 0));
  });
  return { scale, left, top, size, room: [pane.width, pane.height] };
}

/** The part of the picture that a pane shows, with a margin, in whole pixels of the picture. */
export function visibleRegion(view, marginPx = 0) {
  const { scale, left, top, size, room } = placement(view);
  const first = [left, top].map((offset, axis) => clamp(Math.floor(-offset / scale) - marginPx, 0, size[axis] - 1));
  const [width, height] = [left, top].map((offset, axis) =>
    clamp(Math.ceil((room[axis] - offset) / scale) + marginPx - first[axis], 1, size[axis] - first[axis]),
  );
  return { left: first[0], top: first[1], width, height, shrink: Math.max(1, 1 / scale) };
}

/** The pane under a pointer, the place in that pane, and the point of the picture there. */
export function under(event) {
  const box = canvas.getBoundingClientRect();
  const x = ((event.clientX - box.left) * canvas.width) / box.width;
  const y = ((event.clientY - box.top) * canvas.height) / box.height;
  const apart = (own) => Math.max(own.left - x, x - own.left - own.width, own.top - y, y - own.top - own.height);
  const pane = panes(state).reduce((a, b) => (apart(b) < apart(a) ? b : a));
  const { scale, left, top, size } = placement(state);
  const inPane = [x - pane.left, y - pane.top];
  const point = [(inPane[0] - left) / scale, (inPane[1] - top) / scale];
  const room = [pane.width, pane.height];
  const isInside = point.every((at, axis) => at >= 0 && at < size[axis] && inPane[axis] < room[axis]);
  return { pane, inPane, point, isInside };
}

/** Puts a point of the picture at a place in the pane. */
export function pin(point, inPane, zoom = state.zoom) {
  const { scale, room } = placement({ ...state, zoom });
  const [x, y] = point.map((at, axis) => at + (room[axis] / 2 - inPane[axis]) / scale);
  update({ zoom, x, y });
}

/** `at` stays under the pointer. Without it, the middle stays, or the followed mirror goes there. */
function setZoom(zoom, at) {
  const { scale, left, top, room, size } = placement(state);
  const [pane] = panes({ ...state, zoom });
  const middle = followsMirror(state) && !state.zoom
    ? [state.column, state.row].map((own, axis) => ((own + 0.5) * size[axis]) / dump.mirrors[axis])
    : [(room[0] / 2 - left) / scale, (room[1] / 2 - top) / scale];
  pin(at?.point ?? middle, at?.inPane ?? [pane.width / 2, pane.height / 2], zoom);
}

const fit = () => update({ zoom: 0, x: 0, y: 0 });
export const toggleFit = () => (state.zoom ? fit() : setZoom(1));

/** It goes no further out than to fit. */
export function zoomTo(zoom, at) {
  const fitting = fittingScale(state);
  if (zoom <= fitting) fit();
  else setZoom(clamp(zoom, fitting < 1 ? 0 : Math.floor(fitting) + 0.5, MAX_ZOOM), at);
}

export function zoomStep(direction) {
  const { scale } = placement(state);
  if (direction > 0) zoomTo(ZOOM_STEPS.find((step) => step > scale * 1.1) ?? MAX_ZOOM);
  else zoomTo(ZOOM_STEPS.findLast((step) => step < scale / 1.1) ?? 0);
}
