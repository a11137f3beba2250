// Nested surfaces that can be turned. They are small enough to rasterise here, which needs no
// graphics card. The innermost is opaque, and those around it are clearest where they face us.

const LAYERS = [
  {name: "origin", colour: [84, 160, 240], opacity: [1, 1]},
  {name: "lesion", colour: [255, 176, 40], opacity: [0.14, 0.85]},
  {name: "gland", colour: [25, 195, 125], opacity: [0.05, 0.55]},
]
const FIRST_VIEW = {turn: 2.6, tilt: 0.35, zoom: 1}
const LIGHT = [-0.36, 0.48, 0.8]
const KEYS = {ArrowLeft: [-12, 0], ArrowRight: [12, 0], ArrowUp: [0, -12], ArrowDown: [0, 12]}

const decoded = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer)

// Rows: to the right, up and towards us. The third coordinate points up.
function rotation({turn, tilt}) {
  const [c, s, C, S] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)]
  return [[c, -s, 0], [S * s, S * c, C], [-C * s, -C * c, S]]
}

function turned(vectors, rows) {
  const result = new Float32Array(vectors.length)
  for (let i = 0; i < vectors.length; i += 3) {
    rows.forEach(([x, y, z], k) => (result[i + k] = x * vectors[i] + y * vectors[i + 1] + z * vectors[i + 2]))
  }
  return result
}

// For each pixel, how much the nearest triangle faces us and the light. NaN where there is none.
function rasterise(mesh, rows, width, height, scale) {
  const [p, n] = [turned(mesh.points, rows), turned(mesh.normals, rows)]
  const depth = new Float32Array(width * height).fill(-Infinity)
  const [facing, lit] = [new Float32Array(depth.length).fill(NaN), new Float32Array(depth.length)]
  for (let i = 0; i < p.length; i += 3) {
    p[i] = width / 2 + scale * p[i]
    p[i + 1] = height / 2 - scale * p[i + 1]
    n[i] = Math.sign(n[i + 2]) * (LIGHT[0] * n[i] + LIGHT[1] * n[i + 1] + LIGHT[2] * n[i + 2])
  }
  for (let t = 0; t < mesh.triangles.length; t += 3) {
    const [a, b, c] = [3 * mesh.triangles[t], 3 * mesh.triangles[t + 1], 3 * mesh.triangles[t + 2]]
    const area = (p[b] - p[a]) * (p[c + 1] - p[a + 1]) - (p[c] - p[a]) * (p[b + 1] - p[a + 1])
    const right = Math.min(Math.max(p[a], p[b], p[c]), width - 1)
    const bottom = Math.min(Math.max(p[a + 1], p[b + 1], p[c + 1]), height - 1)
    for (let y = Math.ceil(Math.max(Math.min(p[a + 1], p[b + 1], p[c + 1]), 0)); y <= bottom; y++) {
      for (let x = Math.ceil(Math.max(Math.min(p[a], p[b], p[c]), 0)); x <= right; x++) {
        const v = ((x - p[a]) * (p[c + 1] - p[a + 1]) - (p[c] - p[a]) * (y - p[a + 1])) / area
        const w = ((p[b] - p[a]) * (y - p[a + 1]) - (x - p[a]) * (p[b + 1] - p[a + 1])) / area
        const u = 1 - v - w
        const z = u * p[a + 2] + v * p[b + 2] + w * p[c + 2]
        const at = y * width + x
        if (!(Math.min(u, v, w) >= -1e-4 && z > depth[at])) continue
        depth[at] = z
        facing[at] = Math.abs(u * n[a + 2] + v * n[b + 2] + w * n[c + 2])
        lit[at] = u * n[a] + v * n[b] + w * n[c]
      }
    }
  }
  return {facing, lit}
}

function blend(pixels, {facing, lit}, {colour, opacity}) {
  for (let at = 0; at < facing.length; at++) {
    if (Number.isNaN(facing[at])) continue
    const own = opacity[0] + (opacity[1] - opacity[0]) * (1 - facing[at]) ** 2
    const under = (pixels[4 * at + 3] / 255) * (1 - own)
    const shade = 0.4 + 0.65 * Math.max(lit[at], 0)
    for (let k = 0; k < 3; k++) pixels[4 * at + k] = (own * shade * colour[k] + under * pixels[4 * at + k]) / (own + under)
    pixels[4 * at + 3] = 255 * (own + under)
  }
}

function drawAxes(context, rows, letters, ratio) {
  const [x, y, length] = [30 * ratio, context.canvas.height - 30 * ratio, 16 * ratio]
  context.strokeStyle = context.fillStyle = getComputedStyle(context.canvas).color
  Object.assign(context, {font: `${11 * ratio}px sans-serif`, textAlign: "center", textBaseline: "middle", lineWidth: ratio})
  letters.forEach((letter, axis) => {
    const [right, up] = [length * rows[0][axis], length * rows[1][axis]]
    context.stroke(new Path2D(`M${x} ${y}l${right} ${-up}`))
    context.fillText(letter, x + 1.45 * right, y - 1.45 * up)
  })
}

export function render({model, el}) {
  el.innerHTML = `<canvas tabindex="0" role="img" aria-label="The origin inside the lesion. Drag it or use the arrows to turn it."
    style="position:absolute;inset:0;width:100%;height:100%;cursor:grab;touch-action:pan-y;color:var(--muted)"></canvas>`
  const canvas = el.firstChild
  const [view, meshes] = [{...FIRST_VIEW}, {}]
  let due = false

  function draw() {
    due = false
    const ratio = Math.min(Math.max(devicePixelRatio, 1.5), 2)
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) => Math.round(ratio * n))
    if (!width || !height) return
    Object.assign(canvas, {width, height})
    const [context, rows] = [canvas.getContext("2d"), rotation(view)]
    const image = context.createImageData(width, height)
    for (const layer of LAYERS.filter(({name}) => meshes[name])) {
      blend(image.data, rasterise(meshes[layer.name], rows, width, height, 0.5 * view.zoom * Math.min(width, height)), layer)
    }
    context.putImageData(image, 0, 0)
    drawAxes(context, rows, model.letters, ratio)
  }

  function redraw() {
    if (!due) requestAnimationFrame(draw)
    due = true
  }

  function turn(right, down) {
    view.turn += right / 100
    view.tilt = Math.min(Math.max(view.tilt + down / 100, -Math.PI / 2), Math.PI / 2)
    redraw()
  }

  for (const {name} of LAYERS) {
    const read = () => {
      const {points, normals, triangles} = model[name]
      meshes[name] = points && {
        points: decoded(points, Float32Array),
        normals: decoded(normals, Float32Array),
        triangles: decoded(triangles, Uint32Array),
      }
      redraw()
    }
    model.on(name, read)
    read()
  }
  model.on("letters", redraw)
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId)
  canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && turn(event.movementX, event.movementY)
  canvas.onkeydown = (event) => KEYS[event.key] && (event.preventDefault(), turn(...KEYS[event.key]))
  canvas.ondblclick = () => (Object.assign(view, FIRST_VIEW), redraw())
  canvas.onwheel = (event) => {
    event.preventDefault()
    view.zoom = Math.min(Math.max(view.zoom * Math.exp(-event.deltaY / 500), 0.5), 5)
    redraw()
  }
  new ResizeObserver(redraw).observe(canvas)
}
