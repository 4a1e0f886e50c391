// The report's 3D view. It draws into a depth buffer of its own, so it needs no WebGL: seen
// orthographically, all cubes look alike, and one sprite is stamped for each.
const map = JSON.parse(document.getElementById("map").textContent);
const canvas = document.querySelector("#viewer canvas"), form = document.querySelector("#viewer form");
const context = canvas.getContext("2d"), { width, height } = canvas;
const image = context.createImageData(width, height), depths = new Float32Array(width * height);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const FACE_SHADES = [0.82, 0.68, 1];
const MOST_NAMES = 60, CLICK_REACH = 14;
let landmarkPlaces = [], selected;

// The inverse of _cubes in viewer.py.
async function unpack(layer) {
  const bytes = Uint8Array.from(atob(layer.planes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const steps = new Int32Array(await new Response(stream).arrayBuffer()), count = steps.length / 9;
  layer.centres = new Float32Array(3 * count);
  layer.colours = { class: new Uint8Array(3 * count), camera: new Uint8Array(3 * count) };
  for (let plane = 0; plane < 9; plane++) {
    const part = plane % 3, colours = plane < 6 ? layer.colours.class : layer.colours.camera;
    for (let i = 0, value = 0; i < count; i++) {
      value += steps[plane * count + i];
      if (plane < 3) layer.centres[3 * i + part] = layer.first[part] + value * layer.size;
      else colours[3 * i + part] = 8 * value + 4;
    }
  }
}

// Enough of the map's points to frame it by.
function samplePoints() {
  const points = [...map.path, ...map.landmarks.map((landmark) => landmark.at)];
  for (const { centres } of map.layers.filter((layer) => layer.on))
    for (let i = 0; i < centres.length; i += 3 * 23) points.push(centres.subarray(i, i + 3));
  return points.length ? points : [[0, 0, 0]];
}

function span(points, axis) {
  const values = Float32Array.from(points, (point) => dot(point, axis)).sort();
  const strays = map.layers.length ? Math.floor(values.length / 500) : 0; // voxels, never landmarks
  return [values[strays], values[values.length - 1 - strays]];
}

function colourByHeight(layer, [low, high]) {
  layer.colours.height = layer.colours.class.map((_, i) => {
    const share = clamp((layer.centres[i - (i % 3) + 2] - low) / (high - low || 1), 0, 1);
    return 165 + 85 * Math.cos(4.2 * (1 - share) - 2.1 * (i % 3));
  });
}

// Right, up and away from the viewer, in the map's axes.
function axesOf({ yaw, pitch }) {
  const [cy, sy, cp, sp] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
  return [[sy, -cy, 0], [cy * sp, sy * sp, cp], [cy * cp, sy * cp, -sp]];
}

// Of some directions, the one from which the map fills most of the canvas.
function homeView(points) {
  const views = [0.5, 1.07, 2.07, 2.64].map((yaw) => {
    const axes = axesOf({ yaw, pitch: 0.9 }), spans = axes.map((axis) => span(points, axis));
    const [wide, tall] = spans.map(([low, high]) => Math.max(high - low, 1));
    const middle = spans.map(([low, high]) => (low + high) / 2);
    const centre = [0, 1, 2].map((part) => dot(middle, axes.map((axis) => axis[part])));
    return { yaw, pitch: 0.9, centre, scale: 0.92 * Math.min(width / wide, height / tall) };
  });
  return views.reduce((best, view) => (view.scale > best.scale ? view : best));
}

// For each pixel of a cube: its offset, its depth and its face's shade, by the slab test.
function cubeSprite(size, [right, up, away], scale) {
  const half = Math.min(size * scale, 120) / 2 + 0.5, reach = Math.ceil(1.74 * half), sprite = [];
  for (let v = -reach; v <= reach; v++)
    for (let u = -reach; u <= reach; u++) {
      let enter = -Infinity, leave = Infinity, face = 2;
      for (let axis = 0; axis < 3; axis++) {
        const along = away[axis] || 1e-9, middle = (v * up[axis] - u * right[axis]) / along;
        if (middle - half / Math.abs(along) > enter) [enter, face] = [middle - half / Math.abs(along), axis];
        leave = Math.min(leave, middle + half / Math.abs(along));
      }
      if (enter <= leave) sprite.push(u, v, enter, FACE_SHADES[face]);
    }
  return { sprite: Float32Array.from(sprite), reach };
}

function drawCubes(layer, axes, project) {
  const { sprite, reach } = cubeSprite(layer.size, axes, view.scale), pixels = image.data;
  const mode = layer.fixedColours ? "class" : form.elements.colouring?.value ?? "class";
  const { centres } = layer, colours = layer.colours[mode], place = [0, 0, 0];
  const top = boxes.top.valueAsNumber < 1 ? heights[0] + boxes.top.value * (heights[1] - heights[0]) : Infinity;
  for (let i = 0; i < centres.length; i += 3) {
    if (centres[i + 2] > top) continue;
    project(centres[i], centres[i + 1], centres[i + 2], place);
    const column = Math.round(place[0]), row = Math.round(place[1]);
    if (column < -reach || column > width + reach || row < -reach || row > height + reach) continue;
    for (let s = 0; s < sprite.length; s += 4) {
      const u = column + sprite[s], v = row + sprite[s + 1], at = v * width + u;
      const depth = place[2] + sprite[s + 2];
      if (u < 0 || u >= width || v < 0 || v >= height || depth >= depths[at]) continue;
      depths[at] = depth;
      for (let part = 0; part < 3; part++) pixels[4 * at + part] = colours[i + part] * sprite[s + 3];
    }
  }
}

// Eye-dome lighting (Boucheny, 2009): what lies behind its neighbours is darkened.
function shadeEdges(cubePixels) {
  const pixels = image.data, around = [-2, 2, -2 * width, 2 * width];
  for (let at = 2 * width; at < depths.length - 2 * width; at++) {
    if (depths[at] === Infinity) continue;
    let behind = 0;
    for (const step of around) behind += Math.max(depths[at] - depths[at + step], 0);
    const light = 1 - 0.45 * Math.min(behind / (12 * cubePixels + 20), 1);
    for (let part = 0; part < 3; part++) pixels[4 * at + part] *= light;
  }
}

function drawLandmarks(places) {
  const taken = [];
  context.font = "12px system-ui, sans-serif";
  map.landmarks.forEach(({ colour }, i) => {
    const [u, v] = places[i];
    Object.assign(context, { fillStyle: `rgb(${colour})`, strokeStyle: "black", lineWidth: 1 });
    const diamond = new Path2D(`M${u} ${v - 6}l6 6l-6 6l-6 -6z`);
    context.fill(diamond);
    context.stroke(diamond);
  });
  map.landmarks.forEach(({ name }, i) => {
    const [u, v] = places[i], wide = context.measureText(name).width;
    if (u < 0 || u > width || v < 0 || v > height) return;
    const hides = ([x, y, other]) => Math.abs(y - v) < 14 && x < u + wide + 8 && u < x + other + 8;
    if (taken.length >= MOST_NAMES || taken.some(hides)) return;
    taken.push([u, v, wide]);
    Object.assign(context, { fillStyle: "black", strokeStyle: "white", lineWidth: 3 });
    context.strokeText(name, u + 8, v + 4);
    context.fillText(name, u + 8, v + 4);
  });
}

// `ends` holds both ends of each line in turn.
function drawLines(ends, colour, project) {
  context.beginPath();
  ends.forEach((end, i) => context[i % 2 ? "lineTo" : "moveTo"](...project(...end).slice(0, 2)));
  Object.assign(context, { strokeStyle: `rgb(${colour})`, lineWidth: 2.5 }).stroke();
}

function select(u, v) {
  const gaps = landmarkPlaces.map((place) => Math.hypot(place[0] - u, place[1] - v));
  const least = gaps.reduce((a, b) => Math.min(a, b), CLICK_REACH);
  selected = map.landmarks[gaps.indexOf(least)];
  const table = document.getElementById("facts");
  table.replaceChildren();
  for (const fact of Object.entries(selected?.facts ?? {})) {
    const row = table.insertRow();
    for (const text of fact) row.insertCell().textContent = text;
  }
  change({});
}

function draw() {
  const axes = axesOf(view), [right, up, away] = axes, { centre, scale } = view;
  const project = (x, y, z, place = []) => {
    x -= centre[0], y -= centre[1], z -= centre[2];
    place[0] = width / 2 + scale * (x * right[0] + y * right[1]);
    place[1] = height / 2 - scale * (x * up[0] + y * up[1] + z * up[2]);
    place[2] = scale * (x * away[0] + y * away[1] + z * away[2]);
    return place;
  };
  image.data.fill(255);
  depths.fill(Infinity);
  for (const layer of map.layers) if (layer.box.checked) drawCubes(layer, axes, project);
  shadeEdges((map.layers[0]?.size ?? 0) * scale);
  context.putImageData(image, 0, 0);
  if (boxes.path.checked) {
    context.beginPath();
    for (const point of map.path) context.lineTo(...project(...point).slice(0, 2));
    Object.assign(context, { strokeStyle: "black", lineWidth: 1.5, lineJoin: "round" }).stroke();
  }
  if (boxes.outlines?.checked) for (const { ends, colour } of map.outlines) drawLines(ends, colour, project);
  landmarkPlaces = boxes.landmarks.checked ? map.landmarks.map(({ at }) => project(...at)) : [];
  if (landmarkPlaces.length && selected) drawLines(selected.box, [0, 0, 0], project);
  if (landmarkPlaces.length) drawLandmarks(landmarkPlaces);
}

let isDrawPending = false;
function change(changes) {
  view = { ...view, ...changes };
  view.pitch = clamp(view.pitch, -Math.PI / 2, Math.PI / 2);
  if (!isDrawPending) requestAnimationFrame(() => ((isDrawPending = false), draw()));
  isDrawPending = true;
}

function addSwitch(text, properties, swatch) {
  const label = form.appendChild(document.createElement("label"));
  const input = Object.assign(document.createElement("input"), { type: "checkbox" }, properties);
  label.append(input);
  if (swatch) label.appendChild(document.createElement("i")).style.background = `rgb(${swatch})`;
  label.append(text);
  return input;
}

function addSwitches() {
  const voxels = map.layers.filter((layer) => !layer.fixedColours);
  const hasClasses = voxels.some((layer) => layer.on && layer.name !== "no class");
  const hasCamera = voxels.some((layer) => layer.hasCamera);
  [hasClasses && "class", hasCamera && "camera", voxels.length && "height"].filter(Boolean).forEach(
    (value, i) => addSwitch(`Colour by ${value}`, { type: "radio", name: "colouring", value, checked: !i }),
  );
  const boxes = {
    path: addSwitch("Path", { checked: true }),
    landmarks: addSwitch("Landmarks", { checked: true }),
    outlines: map.outlines.length ? addSwitch("Regions and changes", { checked: true }) : undefined,
    top: addSwitch("Height", { type: "range", max: 1, step: 0.01, value: 1 }),
  };
  for (const layer of [...map.layers].sort((a, b) => a.on - b.on))
    layer.box = addSwitch(layer.name, { checked: layer.on }, layer.swatch);
  return boxes;
}

function followPointer() {
  let last, pressed;
  const zoom = (factor) => change({ scale: clamp(view.scale * factor, home.scale / 4, closest) });
  const turn = (u, v) => change({ yaw: view.yaw - u / 150, pitch: view.pitch + v / 150 });
  canvas.onpointerdown = (event) => ((last = pressed = event), canvas.setPointerCapture(event.pointerId));
  canvas.onpointermove = (event) => {
    if (!event.buttons || !last) return;
    const zoomed = width / canvas.clientWidth, [right, up] = axesOf(view);
    const u = (event.clientX - last.clientX) * zoomed, v = (event.clientY - last.clientY) * zoomed;
    last = event;
    if (event.buttons === 1 && !event.shiftKey) return turn(u, v);
    change({ centre: view.centre.map((x, i) => x + (v * up[i] - u * right[i]) / view.scale) });
  };
  canvas.onpointerup = ({ clientX, clientY, offsetX, offsetY }) => {
    const zoomed = width / canvas.clientWidth;
    if (pressed && Math.hypot(clientX - pressed.clientX, clientY - pressed.clientY) < 4)
      select(offsetX * zoomed, offsetY * zoomed);
  };
  canvas.onwheel = (event) => (event.preventDefault(), zoom(1.2 ** -Math.sign(event.deltaY)));
  canvas.onkeydown = (event) => {
    const steps = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
    if (steps[event.key]) event.preventDefault(), turn(...steps[event.key]);
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.ondblclick = () => change(home);
  form.oninput = () => change({});
}

await Promise.all(map.layers.map(unpack));
const points = samplePoints(), home = homeView(points), heights = span(points, [0, 0, 1]);
const closest = Math.max(40 / (map.layers[0]?.size ?? 0.1), home.scale); // pixels a metre
for (const layer of map.layers) colourByHeight(layer, heights);
const boxes = addSwitches();
let view = home;
followPointer();
draw();
canvas.dataset.ready = true;
