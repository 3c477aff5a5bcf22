// The inputs, buttons and keys, and playing.

import { toggleFit, zoomStep } from "./camera.js";
import { byId, element, showMessage } from "./dom.js";
import { savePicture } from "./stage.js";
import {
  COLOR_NAMES, COMPARISONS, PLANES, SHOWS,
  canCompare, clamp, comparison, dump, followsMirror, onChange, scene, state, update,
} from "./state.js";

const SLOW_FRAME_MS = 500;
const SHORTEST_SLOT_MS = 1000 / 30;

/** Resolves, with the frame's facts and any error, once the picture shows the state. */
let whenShown;
let playing = null;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function setPlaying(run) {
  playing = run;
  byId("play").ariaLabel = run ? "Pause" : "Play";
}

async function togglePlay() {
  const run = playing ? null : {};
  setPlaying(run);
  const meanMs = (1000 * dump.duration_s) / dump.frames;
  let due = performance.now();
  while (run && playing === run) {
    const { frame, error } = await whenShown();
    if (error && !error.isDamage) return setPlaying(null);
    const isSlots = state.show === "slots";
    if (isSlots) {
      const share = frame ? frame.times_us[state.slot][1] / frame.period_us : 0;
      due += Math.max(SHORTEST_SLOT_MS, share * 1000 * state.run_s);
    } else {
      due += state.speed === "slow" ? SLOW_FRAME_MS : frame ? 1000 * frame.duration_s : meanMs;
    }
    await sleep(due - performance.now());
    if (playing !== run) return;
    // Real time is kept by passing over frames. The other speeds wait for each one.
    const keepsTime = !isSlots && state.speed === "real" && meanMs > 0;
    const passed = keepsTime ? Math.max(0, Math.floor((performance.now() - due) / meanMs)) : 0;
    due = keepsTime ? due + passed * meanMs : performance.now();
    if (isSlots) update({ slot: (state.slot + 1) % dump.slots.length });
    else update({ frame: (state.frame + 1 + passed) % dump.frames });
  }
}

function stepFrame(frames) {
  setPlaying(null);
  update({ frame: state.frame + frames });
}

function stepWithinFrame(step) {
  setPlaying(null);
  const around = (value, count) => (value + step + count) % count;
  if (state.show === "subframe") update({ subframe: around(state.subframe, dump.subframes) });
  if (state.show === "slots") update({ slot: around(state.slot, dump.slots.length) });
  if (state.show === "plane") {
    const now = PLANES.findIndex((plane) => Object.entries(plane).every(([key, own]) => state[key] === own));
    update(PLANES[around(now, PLANES.length)]);
  }
}

function stepMirror(right, down) {
  const middle = dump.mirrors.map((own) => own / 2);
  const [column, row] = followsMirror(state) ? [state.column + right, state.row + down] : middle;
  update({ column: clamp(column, 0, Infinity), row: clamp(row, 0, Infinity) });
}

const KEYS = {
  " ": togglePlay,
  arrowleft: (event) => stepFrame(event.shiftKey ? -10 : -1),
  arrowright: (event) => stepFrame(event.shiftKey ? 10 : 1),
  home: () => stepFrame(-dump.frames),
  end: () => stepFrame(dump.frames),
  arrowup: () => stepWithinFrame(-1),
  arrowdown: () => stepWithinFrame(1),
  ...Object.fromEntries(SHOWS.map((show, index) => [index + 1, () => update({ show })])),
  "+": () => zoomStep(1),
  "=": () => zoomStep(1),
  "-": () => zoomStep(-1),
  f: toggleFit,
  g: (event) => update({ stops: state.stops + (event.shiftKey ? -1 : 1) }),
  c: () => update({ compare: COMPARISONS[(COMPARISONS.indexOf(state.compare) + 1) % COMPARISONS.length] }),
  i: () => stepMirror(0, -1),
  j: () => stepMirror(-1, 0),
  k: () => stepMirror(0, 1),
  l: () => stepMirror(1, 0),
  escape: () => update({ column: -1, row: -1 }),
  s: () => savePicture().catch(showMessage),
  "?": () => byId("keys").showModal(),
};

function onKey(event) {
  const { target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || byId("keys").open) return;
  if (target.type === "number") {
    if (event.key === "Enter" || event.key === "Escape") target.blur();
    return;
  }
  // A control that was reached by Tab keeps its own keys. One that was clicked has let go of the focus.
  if (target.matches("input, select, button, summary") && /^( |Arrow.*|Home|End)$/.test(event.key)) return;
  const action = KEYS[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action(event);
}

function conditions() {
  const is = Object.fromEntries(SHOWS.map((show) => [show, state.show === show]));
  return {
    ...is,
    choosesSubframe: dump.subframes > 1 && (is.subframe || is.plane),
    choosesColor: dump.colors > 1 && is.plane,
    playsFrames: !is.slots,
    hasGain: !is.plane && !is.planes,
    hasLights: scene.has_lights && !is.plane && !is.planes,
    hasSecond: state.against,
    hasBoth: scene.other && scene.source,
    canCompare: canCompare(state),
    cannotCompare: !canCompare(state),
  };
}

function showState() {
  for (const input of document.querySelectorAll("input[name], select[name]")) {
    const value = input.name === "compare" ? comparison(state) : state[input.name];
    if (input.type === "radio") input.checked = input.value === String(value);
    else if (input.type === "checkbox") input.checked = Boolean(value);
    else if (input.type !== "number" || input !== document.activeElement) input.value = value;
  }
  const holds = conditions();
  for (const part of document.querySelectorAll("[data-when]")) part.hidden = !holds[part.dataset.when];
  byId("gain-text").textContent = `×${2 ** state.stops}`;
  byId("slot-text").textContent = state.slot;
  byId("name-a").textContent = dump.name;
  byId("name-b").textContent = scene[state.against]?.name ?? "";
}

function addChoices(id, name, values, text = String) {
  const radio = (value) => element("input", { type: "radio", name, value });
  byId(id).append(...values.map((value) => element("label", {}, radio(value), text(value))));
}

export function startControls(whenPictureIsShown) {
  whenShown = whenPictureIsShown;
  const upTo = (count) => [...Array(count).keys()];
  addChoices("subframes", "subframe", upTo(dump.subframes));
  addChoices("colors", "color", upTo(dump.colors), (color) => COLOR_NAMES[color]);
  addChoices("bits", "bit", upTo(dump.bits).reverse());
  const most = { frame: dump.frames - 1, slot: dump.slots.length - 1, average: scene.max_average };
  for (const [name, max] of Object.entries(most)) {
    for (const input of document.getElementsByName(name)) input.max = max;
  }
  const buttons = {
    play: togglePlay,
    back: () => stepFrame(-1),
    forward: () => stepFrame(1),
    "zoom-in": KEYS["+"],
    "zoom-out": KEYS["-"],
    "zoom-fit": toggleFit,
    save: KEYS.s,
    help: KEYS["?"],
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = action;
  document.addEventListener("input", ({ target }) => {
    if (target.name === "frame" || target.name === "slot") setPlaying(null);
    const value = target.type === "checkbox" ? Number(target.checked) : target.value;
    if (value !== "") update({ [target.name]: value });
    if (target.matches("select")) target.blur();
  });
  document.addEventListener("focusout", ({ target }) => {
    if (target.type === "number") target.value = state[target.name];
  });
  document.addEventListener("pointerup", () => setTimeout(() => {
    const focused = document.activeElement;
    if (!focused.matches("select, input[type=number], dialog *")) focused.blur();
  }));
  document.addEventListener("keydown", onKey);
  onChange(showState);
}
