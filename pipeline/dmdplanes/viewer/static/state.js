// What the user has chosen. All of it is kept in the address, so that a view can be bookmarked.

import { getScene } from "./api.js";
import { showMessage } from "./dom.js";

export const scene = await getScene().catch((error) => {
  showMessage(error);
  throw error;
});
export const dump = scene.dump;
export const SHOWS = ["screen", "subframe", "plane", "planes", "slots"];
export const COMPARISONS = ["a", "b", "wipe", "difference"];
export const COLOR_NAMES = dump.colors === 1 ? ["gray"] : ["red", "green", "blue"];
export const MAX_ZOOM = 96;
const MAX_TRACK_PX = 200;

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

// Each makes [default, a function from any value to a valid one].
const real = (initial, least, most, round = (value) => Number(value.toFixed(3))) => [
  initial,
  (value) => (Number.isFinite(Number(value)) ? clamp(round(Number(value)), least, most) : initial),
];
const whole = (initial, least, most) => real(initial, least, most, Math.round);
const oneOf = (choices, initial = choices[0]) => [
  initial,
  (value) => (choices.includes(value) ? value : initial),
];

const FIELDS = {
  frame: whole(0, 0, dump.frames - 1),
  show: oneOf(SHOWS),
  subframe: whole(0, 0, dump.subframes - 1),
  color: whole(0, 0, dump.colors - 1),
  bit: whole(dump.bits - 1, 0, dump.bits - 1),
  slot: whole(0, 0, dump.slots.length - 1),
  sum: whole(0, 0, 1),
  stops: whole(0, 0, 8), // The gain is 2 to this power.
  average: whole(1, 1, scene.max_average),
  right: real(0, -MAX_TRACK_PX, MAX_TRACK_PX),
  down: real(0, -MAX_TRACK_PX, MAX_TRACK_PX),
  lights: whole(Number(scene.has_lights), 0, Number(scene.has_lights)),
  against: oneOf(["other", "source"].filter((side) => scene[side])),
  compare: oneOf(COMPARISONS, "wipe"),
  wipe: real(0.5, 0, 1),
  zoom: real(0, 0, MAX_ZOOM), // The monitor's pixels to one of the picture's; 0 fits it.
  x: real(0, 0, dump.screen[0]), // The picture's point in the middle of the stage.
  y: real(0, 0, dump.screen[1]),
  column: whole(-1, -1, dump.mirrors[0] - 1), // The mirror that is followed, or -1.
  row: whole(-1, -1, dump.mirrors[1] - 1),
  speed: oneOf(["real", "every", "slow"], dump.duration_s < 1 ? "slow" : "real"), // Patterns would only flicker.
  run_s: oneOf(["10", "60"]), // How long the slots take to play.
};

export const state = {};
const listeners = [];
let addressTimer;

export function onChange(listener) {
  listeners.push(listener);
}

export function update(changes) {
  if (changes.show && state.zoom && !("zoom" in changes)) {
    // Under pixel shift, stay on the same place when going between the screen and the mirrors.
    const [from, to] = [pictureSize(state), pictureSize(changes)];
    const zoom = (state.zoom * from[0]) / to[0];
    changes = { zoom, x: (state.x * to[0]) / from[0], y: (state.y * to[1]) / from[1], ...changes };
  }
  for (const [key, value] of Object.entries(changes)) state[key] = FIELDS[key][1](value);
  addressTimer ??= setTimeout(writeAddress, 350); // Browsers limit how often it may change.
  for (const listener of listeners) listener();
}

function writeAddress() {
  addressTimer = null;
  const chosen = Object.entries(state).filter(([key, value]) => value !== FIELDS[key][0]);
  history.replaceState(null, "", chosen.length ? `#${new URLSearchParams(chosen)}` : location.pathname);
}

export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  update(Object.fromEntries(Object.entries(FIELDS).map(([key, [initial]]) => [key, given.get(key) ?? initial])));
}

export const showsScreen = ({ show }) => show === "screen" || show === "slots";
export const pictureSize = (view) => (showsScreen(view) ? dump.screen : dump.mirrors);
export const followsMirror = (view) => view.column >= 0 && view.row >= 0;
export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Whether the second side has what this view shows. */
export function canCompare(view) {
  if (!view.against || view.show === "screen") return Boolean(view.against);
  const keys = ["mirrors", "subframes", "colors", "bits", ...(view.show === "slots" ? ["slots"] : [])];
  return keys.every((key) => same(dump[key], scene[view.against][key]));
}

export const comparison = (view) => (canCompare(view) ? view.compare : "a");

/** Every plane as {subframe, color, bit}, with each color's highest bit first. */
export const PLANES = Array.from({ length: dump.subframes * dump.colors * dump.bits }, (_, index) => ({
  subframe: Math.floor(index / dump.bits / dump.colors),
  color: Math.floor(index / dump.bits) % dump.colors,
  bit: dump.bits - 1 - (index % dump.bits),
}));

export function slotPlane(slot) {
  const [subframe, color, bit] = dump.slots[slot];
  return { subframe, color, bit };
}

export function planeName({ subframe, color, bit }) {
  const name = dump.colors > 1 ? `${COLOR_NAMES[color]} bit ${bit}` : `bit ${bit}`;
  return dump.subframes > 1 ? `${name} of subframe ${subframe}` : name;
}
