// Small helpers for the page's elements and canvases.

export const byId = (id) => document.getElementById(id);

/** Children that are strings become text, never markup. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function showMessage(error) {
  Object.assign(byId("message"), { textContent: error?.message ?? "", hidden: !error });
}

const style = getComputedStyle(document.documentElement);
export const cssColor = (name) => style.getPropertyValue(`--${name}`);
export const FONT = "system-ui, sans-serif";

/** Gives a canvas one pixel for each of the monitor's, whatever its size becomes. */
export function keepSharp(canvas, onResize) {
  const resize = () => {
    const box = canvas.getBoundingClientRect();
    canvas.width = Math.max(1, Math.round(box.width * devicePixelRatio));
    canvas.height = Math.max(1, Math.round(box.height * devicePixelRatio));
  };
  resize();
  new ResizeObserver(() => {
    resize();
    onResize();
  }).observe(canvas);
}

/** A function that has `draw` run once before the next paint, however often it is called. */
export function beforePaint(draw) {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      draw();
    });
  };
}

/** By how much a turn of the wheel, or a pinch on a touchpad, zooms in. */
export function wheelFactor(event) {
  const pixels = event.deltaY * (event.deltaMode ? 33 : 1) * (event.ctrlKey ? 4 : 1);
  return 2 ** (-Math.min(Math.max(pixels, -200), 200) / 200);
}

export function microsecondsText(us) {
  if (us >= 1e6) return `${Number((us / 1e6).toPrecision(4))} s`;
  return us >= 1000 ? `${Number((us / 1000).toPrecision(4))} ms` : `${Number(us.toPrecision(3))} µs`;
}
