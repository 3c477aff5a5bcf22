// Keeps the page in step with the state, by asking the server for what that needs.

import { Latest, getBitmap, getJson } from "./api.js";
import { visibleRegion } from "./camera.js";
import { startControls } from "./controls.js";
import { byId, showMessage } from "./dom.js";
import { markDamaged, showCaption, showDumps, showMirror, showScore } from "./panels.js";
import { showPictures, startStage } from "./stage.js";
import { comparison, dump, followsMirror, onChange, readAddress, same, scene, state } from "./state.js";
import { showTimeline, startTimeline } from "./timeline.js";

const SCORE_AFTER_MS = 150; // So that it takes no time from scrubbing or playing.
const PAN_MARGIN_PX = 96; // Of the picture, beyond the stage, so that panning shows no edge.
const LOOK_KEYS = {
  screen: ["average", "right", "down", "lights"],
  subframe: ["subframe", "lights"],
  plane: ["subframe", "color", "bit"],
  planes: [],
  slots: ["slot", "sum", "lights"],
};

const pictures = new Latest();
const figures = new Latest();
const scores = new Latest();
let frameFacts = null;
let pictureError = null;

const lookOf = (view) => Object.fromEntries(["frame", "show", ...LOOK_KEYS[view.show]].map((key) => [key, view[key]]));

function sidesOf(view) {
  const [a, b] = [{ side: "dump" }, { side: view.against }];
  return { a: [a], b: [b], wipe: [a, b], difference: [{ ...a, minus: view.against }] }[comparison(view)];
}

function askForPictures(view) {
  const isSheet = view.show === "planes";
  const gain = isSheet || view.show === "plane" ? 1 : 2 ** view.stops;
  const subject = sidesOf(view).map((side) => ({ ...side, ...lookOf(view), gain }));
  const region = visibleRegion(view, isSheet ? PAN_MARGIN_PX / 4 : PAN_MARGIN_PX);
  pictures.run([subject, region], async (signal) => {
    const asked = subject.map((query) => getBitmap(isSheet ? "sheet" : "picture", { ...query, ...region }, signal));
    const answers = await Promise.allSettled(asked);
    await figures.settled;
    const error = answers.find((answer) => answer.reason)?.reason;
    if (error && signal.aborted) return;
    pictureError = error;
    if (error?.isDamage && (view.show !== "screen" || view.average === 1)) markDamaged(view.frame);
    showMessage(error);
    // Where one side of a wipe fails, the other still shows.
    const bitmaps = answers.map((answer) => answer.value);
    if (bitmaps.some(Boolean)) showPictures(view, subject, { region, bitmaps });
    else showPictures();
    showCaption(view, frameFacts?.index === view.frame ? frameFacts : null);
  });
}

function askForFigures(view) {
  const { frame, column, row } = view;
  const hasTwin = view.against === "other" && same(scene.other.mirrors, dump.mirrors);
  const sides = followsMirror(view) ? ["dump", ...(hasTwin ? ["other"] : [])] : [];
  figures.run([frame, column, row, sides], async (signal) => {
    const mirrors = sides.map((side) => getJson("mirror", { side, frame, column, row }, signal));
    const asked = [getJson("frame", { frame }, signal), ...mirrors];
    // What goes wrong here goes wrong for the picture too, which tells of it.
    const [facts, mirror, other] = (await Promise.allSettled(asked)).map((answer) => answer.value);
    if (signal.aborted) return;
    frameFacts = facts && { ...facts, index: frame };
    showTimeline(facts, mirror);
    showMirror(view, mirror, other);
  });
}

function askForScore(view) {
  if (!view.against || view.show !== "screen") return;
  const query = { ...lookOf(view), against: view.against };
  scores.run(query, async (signal) => {
    const isWanted = () => same(query, { ...lookOf(state), against: state.against });
    byId("score").ariaBusy = true;
    await pictures.settled;
    await new Promise((resolve) => setTimeout(resolve, SCORE_AFTER_MS));
    if (!isWanted() && state.show === "screen") return;
    const score = await getJson("score", query, signal).catch(() => null);
    if (signal.aborted) return;
    showScore(score);
    byId("score").ariaBusy = state.show === "screen" && !isWanted();
  });
}

async function refresh() {
  const view = { ...state };
  askForFigures(view);
  askForPictures(view);
  askForScore(view);
  byId("stage").ariaBusy = true;
  await Promise.all([pictures.settled, figures.settled]);
  byId("stage").ariaBusy = !same(view, state);
}

showDumps();
startControls(async () => {
  await pictures.settled;
  return { frame: frameFacts, error: pictureError };
});
startStage(refresh);
startTimeline();
onChange(refresh);
addEventListener("hashchange", readAddress);
readAddress();
