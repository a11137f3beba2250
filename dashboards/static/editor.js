// Draws and edits outlines on an SVG layer over a Bokeh plot. Foci are in µm on the patch.

const MOST_POINTS = 80
const MOST_FOCI = 16
const SMALLEST = 15
const KNOB_PIXELS = 22
const HINTS = {
  Move: "Drag an outline or its handles.",
  Ellipse: "Press and drag across the map.",
  Freehand: "Press and trace on the map.",
}
const KEYS = "Arrows move it, Shift and arrows resize it, R and Shift+R turn it, Delete removes it."
const LAYER_STYLE = `
  svg.editor { position: absolute; touch-action: none; overflow: hidden; }
  svg.editor.drawing, svg.editor.drawing .outline { cursor: crosshair; }
  svg.editor .outline { fill: transparent; stroke: var(--pen); stroke-width: 2; cursor: move; outline: none; }
  svg.editor .outline:focus-visible { stroke-width: 4; }
  svg.editor .stem { stroke: var(--pen); }
  svg.editor .handle { fill: #fff; stroke: #10141c; cursor: grab; }
  svg.editor.quiet:not(:hover, :focus-within) > * { opacity: 0; }
  @media (pointer: coarse) { svg.editor .handle { stroke-width: 18; stroke: #fff3; } }`

const radians = (degrees) => (degrees * Math.PI) / 180
const clamp = (value, low, high) => Math.min(high, Math.max(low, value))

// A frame {x, y, a, b, angle} is an ellipse itself, or the box around a freehand outline.
function frameOf(focus) {
  if (!focus.points) return focus
  const [xs, ys] = [0, 1].map((axis) => focus.points.map((point) => point[axis]))
  const [left, right, bottom, top] = [xs, ys].flatMap((v) => [Math.min(...v), Math.max(...v)])
  const [a, b] = [right - left, top - bottom].map((length) => Math.max(1, length / 2))
  return {x: left + a, y: bottom + b, a, b, angle: 0}
}

function fromFrame({x, y, a, b, angle}, [u, v]) {
  const [c, s] = [Math.cos(radians(angle)), Math.sin(radians(angle))]
  return [x + u * a * c - v * b * s, y + u * a * s + v * b * c]
}

function toFrame({x, y, a, b, angle}, point) {
  const [c, s] = [Math.cos(radians(angle)), Math.sin(radians(angle))]
  const [dx, dy] = [point[0] - x, point[1] - y]
  return [(dx * c + dy * s) / a, (dy * c - dx * s) / b]
}

function reshaped(focus, changes, side) {
  const before = frameOf(focus)
  const after = {...before, ...changes}
  for (const key of "xy") after[key] = clamp(after[key], 0, side)
  for (const key of "ab") after[key] = clamp(after[key], SMALLEST, side / 2)
  after.angle = Math.round(after.angle) % 360
  if (focus.points) {
    return {points: focus.points.map((p) => fromFrame(after, toFrame(before, p)).map(Math.round))}
  }
  for (const key of "xyab") after[key] = Math.round(after[key])
  return after
}

function outlineOf(focus) {
  return focus.points ?? Array.from({length: 96}, (_, index) => {
    const theta = (index * Math.PI) / 48
    const r = (focus.lobes ?? []).reduce((sum, [k, size, phase]) => sum + size * Math.cos(k * theta - phase), 1)
    return fromFrame(focus, [r * Math.cos(theta), r * Math.sin(theta)])
  })
}

function thinned(points) {
  const stride = Math.ceil(points.length / MOST_POINTS)
  return points.filter((_, index) => index % stride == 0).map((point) => point.map(Math.round))
}

function element(parent, tag, attributes) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag))
  return assign(node, attributes)
}

function assign(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  return node
}

async function plotView(id) {
  for (;;) {
    const view = Bokeh.index.find_one_by_id(id)
    if (view?.canvas_view && view.frame?.bbox.width > 0) return view
    await new Promise((resolve) => setTimeout(resolve, 50))
  }
}

class Editor {
  constructor(model, el) {
    Object.assign(this, {model, foci: model.foci, settled: model.foci, past: [], chosen: 0, tool: "Move"})
    el.classList.add("tools")
    assign(el, {role: "toolbar", "aria-label": `Draw the ${model.subject}`})
    this.buttons = {}
    for (const name of [...Object.keys(HINTS), "Undo", "Clear"]) {
      const button = (this.buttons[name] = el.appendChild(document.createElement("button")))
      button.textContent = name
      button.onclick = (event) => this.command(name, event.detail == 0)
    }
    this.hint = el.appendChild(document.createElement("span"))
    model.on("foci", () => this.receive())
    model.on(["unit", "quiet", "locked"], () => this.draw())
    plotView(model.plot).then((view) => this.attach(view))
    this.draw()
  }

  attach(view) {
    this.view = view
    // Inside Bokeh's event layer, so that what the editor ignores still pans and zooms.
    const svg = (this.svg = element(view.canvas_view.events_el, "svg", {"data-subject": this.model.subject}))
    svg.style.setProperty("--pen", this.model.live ? "#ff7ac8" : "#ffb833")
    element(svg, "style", {}).textContent = LAYER_STYLE
    this.outlines = element(svg, "g", {})
    this.handles = element(svg, "g", {})
    this.stem = element(this.handles, "line", {class: "stem"})
    this.width = element(this.handles, "rect", {class: "handle", "data-handle": "a", width: 9, height: 9})
    this.height = element(this.handles, "rect", {class: "handle", "data-handle": "b", width: 9, height: 9})
    this.knob = element(this.handles, "circle", {class: "handle", "data-handle": "angle", r: 5.5})
    svg.onpointerdown = (event) => this.press(event)
    svg.onpointermove = (event) => this.gesture && this.drag(event)
    svg.onpointerup = svg.onpointercancel = () => this.gesture && this.release()
    svg.onkeydown = (event) => this.key(event)
    view.repainted.connect(() => this.draw())
    this.draw()
  }

  toScreen([x, y]) {
    const {x_scale, y_scale, bbox} = this.view.frame
    return [x_scale.compute(x * this.model.unit) - bbox.left, y_scale.compute(y * this.model.unit) - bbox.top]
  }

  fromScreen(left, top) {
    const {x_scale, y_scale, bbox} = this.view.frame
    const point = [x_scale.invert(left + bbox.left), y_scale.invert(top + bbox.top)]
    return point.map((value) => clamp(value / this.model.unit, 0, this.model.side))
  }

  pointer(event) {
    const box = this.svg.getBoundingClientRect()
    return this.fromScreen(event.clientX - box.left, event.clientY - box.top)
  }

  draw() {
    const {locked, quiet, subject} = this.model
    for (const [name, button] of Object.entries(this.buttons)) {
      if (name in HINTS) button.setAttribute("aria-pressed", name == this.tool)
      button.disabled = !!locked || {Undo: !this.past.length, Clear: !this.foci.length}[name]
    }
    const full = this.foci.length >= MOST_FOCI && this.tool != "Move"
    const keyboard = this.outlines?.querySelector(":focus-visible")
    this.hint.title = this.hint.textContent =
      locked || (keyboard ? KEYS : full ? `${MOST_FOCI} foci are the most you can draw.` : HINTS[this.tool])
    if (!this.svg) return
    const {left, top, width, height} = this.view.frame.bbox
    Object.assign(this.svg.style, {left: `${left}px`, top: `${top}px`, display: locked ? "none" : ""})
    assign(this.svg, {width, height, class: `editor ${quiet ? "quiet" : ""} ${this.tool == "Move" ? "" : "drawing"}`})
    while (this.outlines.children.length > this.foci.length) this.outlines.lastChild.remove()
    this.foci.forEach((focus, index) => {
      const path = this.outlines.children[index] ?? this.addOutline(index, subject)
      path.setAttribute("d", `M${outlineOf(focus).map((point) => this.toScreen(point)).join("L")}Z`)
    })
    this.drawHandles()
  }

  addOutline(index, subject) {
    const label = `Focus ${index + 1} of the ${subject}. ${KEYS}`
    const path = element(this.outlines, "path", {class: "outline", tabindex: 0, role: "application", "aria-label": label})
    // Focus listeners go on the path: on the svg they would make it a stop of the Tab key.
    path.addEventListener("focus", () => ((this.chosen = index), this.draw()))
    path.addEventListener("blur", () => setTimeout(() => this.draw()))
    return path
  }

  drawHandles() {
    const focus = this.foci[this.chosen]
    this.handles.style.display = focus && this.gesture?.kind != "Freehand" ? "" : "none"
    if (!focus) return
    const frame = frameOf(focus)
    const [right, top] = [[1, 0], [0, 1]].map((corner) => this.toScreen(fromFrame(frame, corner)))
    const turn = radians(frame.angle)
    const knob = [top[0] - KNOB_PIXELS * Math.sin(turn), top[1] - KNOB_PIXELS * Math.cos(turn)]
    assign(this.width, {x: right[0] - 4.5, y: right[1] - 4.5})
    assign(this.height, {x: top[0] - 4.5, y: top[1] - 4.5})
    assign(this.stem, {x1: top[0], y1: top[1], x2: knob[0], y2: knob[1]})
    assign(this.knob, {cx: knob[0], cy: knob[1]})
  }

  command(name, byKeyboard) {
    if (name == "Undo") {
      this.foci = this.settled = this.past.pop() ?? this.foci
      this.report()
    } else if (name == "Clear") {
      if (this.tool == "Move") this.tool = "Freehand"
      this.commit([])
    } else {
      this.tool = name
      if (name == "Ellipse" && byKeyboard && this.foci.length < MOST_FOCI) {
        const {width, height} = this.view.frame.bbox
        this.commit([...this.foci, this.roundFocus(this.fromScreen(width / 2, height / 2))])
        this.outlines.lastChild.focus()
      }
    }
    this.draw()
  }

  roundFocus([x, y]) {
    return {x: Math.round(x), y: Math.round(y), a: 120, b: 120, angle: 0, lobes: []}
  }

  press(event) {
    const touched = [...this.outlines.children].indexOf(event.target)
    const kind = event.target.dataset.handle ?? this.tool
    if (event.button != 0 || (kind == "Move" && touched < 0)) return
    const start = this.pointer(event)
    if (kind == "Move") this.chosen = touched
    else if (kind in HINTS) {
      if (this.foci.length >= MOST_FOCI) return
      this.chosen = this.foci.length
    }
    event.stopPropagation()
    this.svg.setPointerCapture(event.pointerId)
    this.gesture = {kind, start, original: this.foci[this.chosen], stroke: [start], reported: 0}
    if (kind == "Ellipse") this.foci = [...this.foci, this.roundFocus(start)]
    this.draw()
  }

  drag(event) {
    const {kind, start, original, stroke, reported} = this.gesture
    const [point, side] = [this.pointer(event), this.model.side]
    const [dx, dy] = [point[0] - start[0], point[1] - start[1]]
    const frame = original && frameOf(original)
    const changed = {
      Freehand: () => ({points: thinned((stroke.push(point), stroke))}),
      Ellipse: () => {
        const box = {x: start[0] + dx / 2, y: start[1] + dy / 2, a: Math.abs(dx) / 2, b: Math.abs(dy) / 2}
        return reshaped(this.roundFocus(start), box, side)
      },
      Move: () => reshaped(original, {x: frame.x + dx, y: frame.y + dy}, side),
      a: () => reshaped(original, {a: frame.a * Math.abs(toFrame(frame, point)[0])}, side),
      b: () => reshaped(original, {b: frame.b * Math.abs(toFrame(frame, point)[1])}, side),
      angle: () => reshaped(original, {angle: Math.atan2(frame.x - point[0], point[1] - frame.y) / radians(1)}, side),
    }[kind]()
    this.foci = [...this.foci]
    this.foci[this.chosen] = changed
    if (this.model.live && kind != "Freehand" && event.timeStamp - reported > 200) {
      this.gesture.reported = event.timeStamp
      this.report()
    }
    this.draw()
  }

  release() {
    const {kind, stroke} = this.gesture
    this.gesture = null
    const {a, b} = frameOf({points: stroke})
    const slip = kind == "Freehand" && (stroke.length < 3 || Math.min(a, b) < SMALLEST / 2)
    this.commit(slip ? this.settled : this.foci)
  }

  key(event) {
    const focus = this.foci[this.chosen]
    const [dx, dy] = {ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, 10], ArrowDown: [0, -10]}[event.key] ?? []
    const letter = event.key.toLowerCase()
    if (event.ctrlKey || event.metaKey) {
      if (letter != "z") return
      this.command("Undo")
    } else if (["delete", "backspace"].includes(letter)) {
      this.commit(this.foci.filter((other) => other != focus))
    } else if (focus && (dx != null || letter == "r")) {
      const {x, y, a, b, angle} = frameOf(focus)
      const changes = letter == "r" ? {angle: angle + (event.shiftKey ? -10 : 10)}
        : event.shiftKey ? {a: a + dx, b: b + dy} : {x: x + dx, y: y + dy}
      this.commit(this.foci.map((other) => (other == focus ? reshaped(focus, changes, this.model.side) : other)))
    } else return
    event.preventDefault()
  }

  commit(foci) {
    if (foci != this.settled) this.past = [...this.past.slice(-99), this.settled]
    this.foci = this.settled = foci
    this.chosen = clamp(this.chosen, 0, Math.max(0, foci.length - 1))
    this.report()
    this.draw()
  }

  report() {
    this.reporting = true
    this.model.foci = this.foci
    this.reporting = false
  }

  // A preset, a lesson or a click on the misfit map can be undone like any other change.
  receive() {
    if (!this.reporting && !this.gesture) this.commit(this.model.foci)
  }
}

export function render({model, el}) {
  new Editor(model, el)
}
