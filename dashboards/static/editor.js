// Draws and edits outlines on an SVG layer over a Bokeh plot. Foci are in µm on the patch.
// Of the plot it knows only the model's documented properties.

const MOST_POINTS = 80
const MOST_FOCI = 16
const SMALLEST = 15
const KNOB_PIXELS = 22
const HINTS = {
  Move: "Drag an outline or its handles.",
  Ellipse: "Press and drag across the map.",
  Freehand: "Press and trace on the map.",
}
const PENS = {tumour: "#ffb833", guess: "#ff7ac8", wall: "#19c37d"}
const KEYS = "Arrows move it, Shift and arrows resize it, R and Shift+R turn it, Delete removes it."
const FIELD_TITLES = {x: "Centre x", y: "Centre y", a: "Half-width", b: "Half-height", angle: "Angle"}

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

// Both leave alone what is unchanged, since a drag draws many times a second.
function assign(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (node.getAttribute(name) != String(value)) node.setAttribute(name, value)
  }
  return node
}

function say(node, text) {
  if (node.textContent != text) node.title = node.textContent = text
}

class Editor {
  constructor(model, el, plot) {
    Object.assign(this, {model, plot, foci: model.foci, settled: model.foci, past: [], chosen: 0, tool: "Move", reported: 0})
    el.classList.add("tools")
    this.toolbar = assign(el, {role: "toolbar"})
    this.buttons = {}
    for (const name of [...Object.keys(HINTS), "Undo", "Clear"]) {
      const button = (this.buttons[name] = el.appendChild(document.createElement("button")))
      button.textContent = name
      button.onclick = (event) => this.command(name, event.detail == 0)
    }
    this.hint = el.appendChild(document.createElement("span"))
    this.fields = model.live ? this.addFields(el) : {}
    this.addLayer(document.getElementById(model.slot))
    this.takeSubject()
    model.on(["foci", "subject"], () => this.receive())
    model.on(["unit", "unit_name", "quiet", "locked"], () => this.draw())
    const ends = [plot.x_range, plot.y_range].flatMap(({properties}) => [properties.start, properties.end])
    const {inner_width, inner_height, outer_width} = plot.properties
    for (const property of [...ends, inner_width, inner_height, outer_width]) property.change.connect(() => this.draw())
    this.draw()
  }

  // Each subject has its own pen, and Undo never brings one's outlines to another.
  takeSubject() {
    const {subject, foci} = this.model
    Object.assign(this, {subject, foci, settled: foci, past: [], chosen: 0, tool: subject == "wall" && !foci.length ? "Freehand" : "Move"})
    assign(this.toolbar, {"aria-label": `Draw the ${subject}`})
    assign(this.svg, {"data-subject": subject}).style.setProperty("--pen", PENS[subject])
    this.outlines.replaceChildren()
  }

  addFields(el) {
    const row = el.appendChild(document.createElement("div"))
    row.className = "fields"
    return Object.fromEntries(Object.keys(FIELD_TITLES).map((key) => {
      const label = row.appendChild(document.createElement("label"))
      label.innerHTML = `<span></span><input type="number" step="any" title="${FIELD_TITLES[key]}">`
      label.lastChild.onchange = (event) => this.type(key, event.target)
      return [key, label]
    }))
  }

  addLayer(slot) {
    // The layer lets the pointer through, except on its outlines, so the plot still pans and zooms.
    const svg = (this.svg = element(slot, "svg", {}))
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
    svg.addEventListener("wheel", (event) => this.zoom(event), {passive: false})
  }

  // The plot's frame within its slot. Only the left border can grow, with long numbers.
  get frame() {
    const {inner_width, inner_height, outer_width} = this.plot.properties
    const [width, height, outer] = [inner_width, inner_height, outer_width].map((size) => (size.is_unset ? 0 : size.get_value()))
    return {left: outer - width - this.plot.min_border_right, top: this.plot.min_border_top, width, height}
  }

  toScreen([x, y]) {
    const [{x_range: across, y_range: up}, {width, height}, {unit}] = [this.plot, this.frame, this.model]
    return [(width * (x * unit - across.start)) / (across.end - across.start), (height * (up.end - y * unit)) / (up.end - up.start)]
  }

  fromScreen(left, top) {
    const [{x_range: across, y_range: up}, {width, height}] = [this.plot, this.frame]
    const point = [across.start + (left / width) * (across.end - across.start), up.end - (top / height) * (up.end - up.start)]
    return point.map((value) => clamp(value / this.model.unit, 0, this.model.side))
  }

  // The wheel over an outline does not reach the plot.
  zoom(event) {
    event.preventDefault()
    const [centre, factor] = [this.pointer(event), 1 + clamp(event.deltaY / 600, -0.5, 0.5)]
    ;[this.plot.x_range, this.plot.y_range].forEach((range, axis) => {
      const fixed = centre[axis] * this.model.unit
      range.setv({start: fixed + factor * (range.start - fixed), end: fixed + factor * (range.end - fixed)})
    })
  }

  pointer(event) {
    // Text above the map may reflow during a drag, which must not move the outline.
    const box = this.gesture?.box ?? this.svg.getBoundingClientRect()
    return this.fromScreen(event.clientX - box.left, event.clientY - box.top)
  }

  draw() {
    const {locked, quiet, subject} = this.model
    for (const [name, button] of Object.entries(this.buttons)) {
      if (name in HINTS) assign(button, {"aria-pressed": name == this.tool})
      button.disabled = !!locked || {Undo: !this.past.length, Clear: !this.foci.length}[name]
    }
    const full = this.foci.length >= MOST_FOCI && this.tool != "Move"
    const keyboard = this.outlines.querySelector(":focus-visible")
    say(this.hint, locked || (keyboard ? KEYS : full ? `${MOST_FOCI} foci are the most you can draw.` : HINTS[this.tool]))
    // Laying the fields out anew for every move would take time from the solves.
    if (!this.gesture) this.showFields()
    const {left, top, width, height} = this.frame
    if (!width) return
    Object.assign(this.svg.style, {left: `${left}px`, top: `${top}px`, display: locked ? "none" : ""})
    assign(this.svg, {width, height, class: `editor ${quiet ? "quiet" : ""} ${this.tool == "Move" ? "" : "drawing"}`})
    while (this.outlines.children.length > this.foci.length) this.outlines.lastChild.remove()
    this.foci.forEach((focus, index) => {
      const path = this.outlines.children[index] ?? this.addOutline(index, subject)
      path.setAttribute("d", `M${outlineOf(focus).map((point) => this.toScreen(point)).join("L")}Z`)
    })
    this.drawHandles()
  }

  showFields() {
    const focus = this.foci[this.chosen]
    for (const [key, {firstChild: title, lastChild: input}] of Object.entries(this.fields)) {
      const [unit, name] = key == "angle" ? [1, "°"] : [this.model.unit, this.model.unit_name]
      say(title, `${key} (${name})`)
      const value = focus ? String(+(frameOf(focus)[key] * unit).toPrecision(5)) : ""
      // What is being typed stays until the outline itself changes.
      if (input.dataset.shown != value) input.value = input.dataset.shown = value
    }
  }

  type(key, input) {
    const value = input.valueAsNumber / (key == "angle" ? 1 : this.model.unit)
    delete input.dataset.shown
    if (!Number.isFinite(value)) return this.draw()
    const foci = this.foci.length ? [...this.foci] : [this.middleFocus()]
    foci[this.chosen] = reshaped(foci[this.chosen], {[key]: value}, this.model.side)
    this.commit(foci)
    const kept = frameOf(foci[this.chosen])[key]
    if (key != "angle" && Math.abs(kept - value) > 1) say(this.hint, `${key} was out of range, and is at its limit.`)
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
        this.commit([...this.foci, this.middleFocus()])
        this.outlines.lastChild.focus()
      }
    }
    this.draw()
  }

  roundFocus([x, y]) {
    return {x: Math.round(x), y: Math.round(y), a: 120, b: 120, angle: 0, lobes: []}
  }

  middleFocus() {
    return this.roundFocus(this.fromScreen(this.frame.width / 2, this.frame.height / 2))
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
    event.preventDefault()
    this.svg.setPointerCapture(event.pointerId)
    this.gesture = {kind, start, original: this.foci[this.chosen], stroke: [start], box: this.svg.getBoundingClientRect()}
    if (kind == "Ellipse") this.foci = [...this.foci, this.roundFocus(start)]
    this.draw()
  }

  drag(event) {
    const {kind, start, original, stroke} = this.gesture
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
    if (this.model.live && kind != "Freehand") {
      this.timer ??= setTimeout(() => this.report(), this.reported + this.model.pace - performance.now())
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
    clearTimeout(this.timer)
    this.timer = null
    this.reported = performance.now()
    this.showFields()
    this.reporting = true
    this.model.foci = this.foci
    this.reporting = false
  }

  // A preset, a lesson or a click on the misfit map can be undone like any other change.
  receive() {
    if (this.subject != this.model.subject) {
      this.takeSubject()
      this.draw()
    } else if (!this.reporting && !this.gesture) this.commit(this.model.foci)
  }
}

export function render({model, el, view}) {
  new Editor(model, el, view.model.document.get_model_by_id(model.plot))
}
