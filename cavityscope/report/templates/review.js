"use strict";
// One viewer for each stack. A link to #frame-STACK-FRAME shows that frame.
const stacks = JSON.parse(document.getElementById("review").textContent);
const COORDINATES = ["x", "y", "depth"];

// Append an SVG element with those attributes to `parent`, and return it.
function draw(parent, tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

// Return the SVG path of a mark. `flat` is [x0, y0, x1, y1, ...], and `size` is the picture's longer side.
function pathOf(name, flat, size) {
  const points = [];
  for (let i = 0; i < flat.length; i += 2) points.push(`${flat[i]} ${flat[i + 1]}`);
  const r = size / 60;
  if (name === "C") return `M${points[0]}m${-r} 0h${2 * r}m${-r} ${-r}v${2 * r}`;
  if (name === "O") return `M${points[0]}m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  if (name === "used" || name === "rejected") return points.map((p) => `M${p}h0`).join("");
  return `M${points.join("L")}`;
}

// Return the stack's pixel under the mouse, or null beside the picture.
// A picture is cropped and scaled, but its box is in the pixels of the stack.
function pixelAt(event, svg, view) {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const [left, top, right, bottom] = view.box;
  const inside = left <= at.x && at.x < right && top <= at.y && at.y < bottom;
  return inside ? [Math.round(at.x), Math.round(at.y)] : null;
}

function describePixel(pixel, plane) {
  const named = plane.map((axis, i) => `${COORDINATES[axis]} = ${pixel[i]}`).join(", ");
  return plane[1] === 1 ? `${named}, written as point = [${pixel.join(", ")}]` : `${named}. Click the x–y cut to get a value for the point option.`;
}

// Draw a picture with its marks and scale bar. A click writes the pixel's coordinates into `readout`.
function drawView(parent, view, labelled, readout) {
  const [x, y, right, bottom] = view.box;
  const width = right - x, height = bottom - y, size = Math.max(width, height);
  const svg = draw(parent, "svg", { viewBox: `${x} ${y} ${width} ${height}`, role: "img" });
  const href = `data:image/jpeg;base64,${view.jpeg}`;
  draw(svg, "image", { href, x, y, width, height, preserveAspectRatio: "none" });
  svg.style.cursor = "crosshair";
  svg.addEventListener("click", (event) => {
    const pixel = pixelAt(event, svg, view);
    if (pixel) readout.textContent = describePixel(pixel, view.plane);
  });
  const marks = draw(svg, "g", { class: "marks" });
  const write = (text, at, kind) => {
    draw(marks, "text", { x: at[0], y: at[1], class: kind, "font-size": size / 24 }).textContent = text;
  };
  for (const [name, flat] of Object.entries(view.marks)) {
    draw(marks, "path", { class: name, d: pathOf(name, flat, size) });
  }
  const bar = draw(marks, "g", { class: "bar", transform: `translate(${x + size / 25} ${bottom - size / 20})` });
  draw(bar, "rect", { width: view.bar.length, height: size / 70 });
  draw(bar, "text", { y: -size / 60, "font-size": size / 24 }).textContent = view.bar.label;
  if (view.marks.axis) write("+z", view.marks.axis.slice(2), "axis");
  if (labelled) write(view.plane.map((i) => COORDINATES[i]).join("–"), [x + size / 40, y + size / 18], "contour");
}

// Set up the viewer of one stack, and return a function that shows the frame with a given number.
function makeViewer(frames, number) {
  const section = document.getElementById(`stack-${number}`);
  const [slider, toggle] = section.querySelectorAll("input");
  const views = section.querySelector(".views"), reading = section.querySelector(".reading");
  const readout = Object.assign(document.createElement("p"), { className: "pixel quiet", ariaLive: "polite" });
  readout.textContent = "Click the picture for a pixel's coordinates.";
  readout.style.margin = ".2rem 0";
  reading.after(readout);
  function show() {
    const frame = frames[slider.value];
    views.replaceChildren();
    if (!frame) return;
    for (const view of frame.views) drawView(views, view, frame.views.length > 1, readout);
    const flags = frame.flags ? ` (${frame.flags})` : "";
    reading.textContent = `Frame ${frame.frame}: ${frame.status}${flags}\n${frame.numbers}`;
    reading.className = `reading ${frame.status}`;
  }
  const list = section.querySelector(".flagged");
  for (const frame of frames.filter((f) => f.flags)) {
    if (!list.firstChild) list.append("Flagged: ");
    const link = list.appendChild(document.createElement("a"));
    Object.assign(link, { href: `#frame-${number}-${frame.frame}`, textContent: frame.frame });
    Object.assign(link, { title: `${frame.status}: ${frame.flags}`, className: frame.status });
  }
  section.classList.toggle("volume", frames.some((frame) => frame.views.length > 1));
  slider.max = Math.max(frames.length - 1, 0);
  slider.value = Math.max(frames.findIndex((frame) => frame.status !== "failed"), 0);
  slider.addEventListener("input", show);
  toggle.addEventListener("change", () => views.classList.toggle("bare", !toggle.checked));
  show();
  return (wanted) => {
    slider.value = Math.max(frames.findIndex((frame) => frame.frame === wanted), 0);
    show();
    section.scrollIntoView({ block: "nearest" });
    slider.focus({ preventScroll: true });
  };
}

const viewers = stacks.map(makeViewer);
// Show the frame that a URL's hash names, if it names one.
function follow(hash) {
  const match = /^#frame-(\d+)-(\d+)$/.exec(hash);
  if (match) viewers[match[1]]?.(Number(match[2]));
}
document.addEventListener("click", (event) => follow(event.target.closest("a")?.hash ?? ""));
addEventListener("hashchange", () => follow(location.hash));
follow(location.hash);
