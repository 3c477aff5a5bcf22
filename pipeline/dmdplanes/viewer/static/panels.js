// The words and figures around the picture: the caption, the mirror, and the dumps themselves.

import { getJson } from "./api.js";
import { byId, element } from "./dom.js";
import { COLOR_NAMES, comparison, dump, followsMirror, planeName, scene, slotPlane, update } from "./state.js";

const MOST_MARKS = 500;
const MOST_NAMED = 10;
const damagedFrames = new Set();
let areTimesOpen = false;

function list(rows, className = "") {
  const cells = rows.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  return element("dl", { className }, ...cells);
}

const hint = (text) => element("p", { className: "hint" }, text);
const figure = (value, name, title) => element("div", { title }, element("b", {}, value), name);

export function showCaption(view, frame) {
  const last = Math.min(view.frame + view.average, dump.frames) - 1;
  const isMean = view.show === "screen" && last > view.frame;
  const slot = `slot ${view.slot}, ${planeName(slotPlane(view.slot))}`;
  const what = {
    screen: view.right || view.down ? "the screen, to a moving eye" : "the screen",
    subframe: `the mirrors' levels${dump.subframes > 1 ? ` in subframe ${view.subframe}` : ""}`,
    plane: planeName(view),
    planes: "all planes",
    slots: view.sum ? `the light up to ${slot}` : slot,
  }[view.show];
  const side = { b: " of B", difference: ", difference of A and B" }[comparison(view)] ?? "";
  const frames = isMean ? `Mean of frames ${view.frame} to ${last}` : `Frame ${view.frame}`;
  byId("caption").textContent = `${frames}: ${what}${side}`;
  const digits = frame?.duration_s < 0.002 ? 6 : 3;
  byId("time").textContent = `/ ${dump.frames - 1}${frame ? `, at ${frame.time_s.toFixed(digits)} s` : ""}`;
}

function levelRow(mirror, subframe, color) {
  const name = COLOR_NAMES[color];
  const bits = mirror.bits[subframe][color].map((isOn, bit) =>
    element("button", {
      className: isOn ? "on" : "",
      title: `Show ${planeName({ subframe, color, bit })}`,
      onclick: () => update({ show: "plane", subframe, color, bit }),
    }, String(isOn)),
  );
  const level = element("b", {}, String(mirror.levels[subframe][color]));
  const highestFirst = element("div", {}, ...bits.reverse());
  const row = element("div", { className: "level" }, element("span", {}, name), level, highestFirst);
  row.style.setProperty("--tint", `var(--${name})`);
  return row;
}

/** `other` is the same mirror in the second dump, if that has the same array. */
export function showMirror(view, mirror, other) {
  byId("mirror-place").textContent = followsMirror(view) ? `column ${view.column}, row ${view.row}` : "";
  byId("mirror-hint").hidden = followsMirror(view);
  if (!mirror) {
    byId("mirror").replaceChildren();
    return;
  }
  const levels = mirror.levels.map((colors, subframe) =>
    element("div", { className: "levels" },
      ...(dump.subframes > 1 ? [hint(`Subframe ${subframe}`)] : []),
      ...colors.map((_, color) => levelRow(mirror, subframe, color))),
  );
  const figures = element("div", { className: "figures" },
    figure(mirror.duty_text, "duty, on/off",
      "In this frame, by the data sheets' formula, which goes by the slots' weights"),
    figure(`${(100 * mirror.held_on_share).toFixed(1)}%`, "of the time on",
      "By the timeline, where a mirror stays on through the dark part of a hold"),
  );
  const count = mirror.on_us.length;
  const times = element("details", { open: areTimesOpen, hidden: !count, ontoggle: () => (areTimesOpen = times.open) },
    element("summary", {}, `On ${count === 1 ? "once" : `${count} times`} in a run`),
    list(mirror.on_us.map(([on, off]) => [`on at ${on.toFixed(1)} µs`, `off at ${off.toFixed(1)} µs`]), "times"),
  );
  const otherLevels = other?.levels.map((own) => own.join(", ")).join(" and ");
  const inOther = other ? [hint(`In B: ${otherLevels}; duty ${other.duty_text}`)] : [];
  byId("mirror").replaceChildren(...levels, figures, times, ...inOther);
}

export function showScore(score) {
  byId("psnr").textContent = !score ? "none" : score.psnr_db === null ? "identical" : `${score.psnr_db.toFixed(2)} dB`;
  byId("delta-e").textContent = score ? score.delta_e.toFixed(3) : "none";
}

export function markDamaged(frame) {
  if (damagedFrames.has(frame) || damagedFrames.size >= MOST_MARKS || frame >= dump.frames) return;
  damagedFrames.add(frame);
  const mark = element("i", { title: `Frame ${frame} is damaged` });
  mark.style.left = `${(100 * frame) / Math.max(1, dump.frames - 1)}%`;
  byId("marks").append(mark);
}

async function checkAll(side, button, result) {
  const damaged = [];
  button.disabled = true;
  try {
    for (let frame = 0; frame < scene[side].frames; ) {
      result.textContent = `Checking, ${Math.floor((100 * frame) / scene[side].frames)}%`;
      const checked = await getJson("check", { side, frame });
      for (const index of checked.damaged) {
        damaged.push(index);
        markDamaged(index);
      }
      frame = checked.next;
    }
    const more = damaged.length > MOST_NAMED ? ` and ${damaged.length - MOST_NAMED} more` : "";
    const named = damaged.slice(0, MOST_NAMED).join(", ") + more;
    const which = ["No frame is", `Frame ${named} is`][damaged.length] ?? `Frames ${named} are`;
    result.textContent = `${which} damaged.`;
  } catch (error) {
    result.textContent = error.message;
  }
  button.disabled = false;
}

export function showDumps() {
  document.title = `${dump.name} - dmdplanes`;
  Object.assign(byId("name"), { textContent: dump.name, title: dump.path });
  for (const side of ["dump", "other"].filter((own) => scene[own])) {
    const { name, path, problem, summary, settings } = scene[side];
    const result = hint("");
    const button = element("button", { onclick: () => checkAll(side, button, result) }, "Check all frames");
    byId("dumps").append(element("div", {},
      element("h2", { title: path }, "Dump", element("span", {}, name)),
      list(summary),
      element("div", { className: "field" }, button, result),
      element("details", { open: !scene.other }, element("summary", {}, "Settings"), list(settings)),
    ));
    const warning = `${name} is unfinished: ${problem}. Only its whole frames are shown.`;
    if (problem) byId("warnings").append(element("p", {}, warning));
  }
  const { other } = scene;
  if (other && (other.frames !== dump.frames || Math.abs(other.duration_s - dump.duration_s) > 0.002)) {
    byId("score").before(hint("The two dumps differ in length. Frames are paired by number, not by time."));
  }
}
