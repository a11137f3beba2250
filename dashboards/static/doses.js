// Courses of doses on the axis of the chart above, with a lane for each schedule and kind.
// A course is dragged by the pointer or the arrow keys, and the chosen one has fields.

const MARGIN = 0.02 // Of the axis at each end, as in parts/curves.py.
const KEYS = "Arrows move it, and Delete removes it."
const NUMBERS = {dose: "Dose", first: "First day", every: "Interval", number: "Number"}

function element(tag, parent, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), properties)
}

function labelled(tag, parent, title, properties) {
  const label = element("label", parent)
  element("span", label, {textContent: title})
  return element(tag, label, properties)
}

export function render({model, el}) {
  el.classList.add("doses")
  const lanes = element("div", el, {className: "lanes"})
  const form = element("div", el, {className: "fields"})
  const fields = {lane: labelled("select", form, "Part of"), kind: labelled("select", form, "Kind")}
  for (const [name, title] of Object.entries(NUMBERS)) {
    fields[name] = labelled("input", form, title, {type: "number", step: name == "number" ? 1 : "any"})
  }
  const remove = element("button", form, {type: "button", textContent: "×", title: "Remove the course", ariaLabel: "Remove the course"})
  let [courses, chosen, drag, reported] = [[], 0, null, -Infinity]

  const length = () => (model.axis.end - model.axis.start) * (1 + 2 * MARGIN)
  const percent = (days) => `${(100 * days) / length()}%`
  const place = (day) => percent(day - model.axis.start + (MARGIN * length()) / (1 + 2 * MARGIN))
  const snap = () => 10 ** Math.floor(Math.log10(length() / 20))
  const laneOf = (course) => model.lanes.find((lane) => lane.name == course.lane)
  const isToCome = (course) => course.lane != model.lanes[0].name

  function report(done) {
    if (!done && performance.now() - reported < model.pace) return
    reported = performance.now()
    model.send_msg({courses, done})
  }

  function move(course, day) {
    const lasts = course.every * (course.number - 1)
    const earliest = isToCome(course) ? model.axis.scan : model.axis.start - lasts
    const snapped = +(Math.round(day / snap()) * snap()).toFixed(6)
    course.first = Math.min(Math.max(snapped, earliest), model.axis.end)
  }

  function describe(course) {
    const doses = `${course.number} × ${course.dose} ${model.units[course.kind] ?? ""}`
    return `${laneOf(course).title}: ${course.kind}, ${doses} from day ${course.first}`
  }

  function drawCourse(track, course, index) {
    const bar = element("div", track, {className: "course", tabIndex: 0, role: "slider", title: `Drag it. ${KEYS}`})
    bar.dataset.index = index
    bar.style.color = laneOf(course).colour
    bar.style.width = percent(course.every * (course.number - 1))
    for (let n = 0; n < course.number; n++) {
      element("i", bar).style.left = `${(100 * n) / Math.max(course.number - 1, 1)}%`
    }
    bar.onfocus = () => choose(index)
    bar.onpointerdown = (event) => {
      bar.setPointerCapture(event.pointerId)
      bar.focus()
      drag = {x: event.clientX, first: course.first}
    }
    bar.onpointermove = (event) => {
      if (!drag || event.clientX == drag.x) return
      move(course, drag.first + ((event.clientX - drag.x) / track.clientWidth) * length())
      drag.moved = true
      choose(index)
      report(false)
    }
    bar.onpointerup = bar.onpointercancel = () => {
      if (drag?.moved) report(true)
      drag = null
    }
    bar.onkeydown = (event) => {
      const steps = {ArrowLeft: -1, ArrowRight: 1}[event.key]
      if (event.key == "Delete") return remove.click()
      if (!steps) return
      event.preventDefault()
      move(course, course.first + steps * snap() * (event.shiftKey ? 5 : 1))
      choose(index)
      report(true)
    }
  }

  function choose(index) {
    chosen = Math.min(index, courses.length - 1)
    for (const bar of lanes.querySelectorAll(".course")) {
      const course = courses[bar.dataset.index]
      bar.style.left = place(course.first)
      bar.classList.toggle("late", course.first > (model.axis.start + model.axis.end) / 2 - length() / 10)
      bar.classList.toggle("chosen", bar.dataset.index == chosen)
      Object.assign(bar, {ariaLabel: describe(course), ariaValueNow: course.first})
    }
    const course = courses[chosen]
    if (!course) return
    const kinds = new Set([...Object.keys(model.units), course.kind])
    fields.lane.replaceChildren(...model.lanes.map((lane) => new Option(lane.title, lane.name)))
    fields.kind.replaceChildren(...[...kinds].map((kind) => new Option(kind)))
    fields.dose.previousSibling.textContent = `Dose (${model.units[course.kind] ?? "?"})`
    // An answer from the server must not wipe what is being typed.
    for (const [name, field] of Object.entries(fields)) if (!field.dataset.typing) field.value = course[name]
  }

  function draw() {
    if (drag) return
    const [before, hadFocus] = [courses[chosen], lanes.matches(":focus-within")]
    const known = new Set(courses.map((course) => JSON.stringify(course)))
    const grew = model.courses.length == courses.length + 1
    courses = structuredClone(model.courses)
    lanes.replaceChildren()
    const tracks = new Map()
    courses.forEach((course, index) => {
      const title = isToCome(course) ? `${laneOf(course).title}: ${course.kind}` : course.kind
      if (!tracks.has(title)) {
        tracks.set(title, element("div", lanes, {className: "track"}))
        element("span", tracks.get(title), {textContent: title})
      }
      drawCourse(tracks.get(title), course, index)
    })
    for (const day of [...model.scans, model.axis.scan]) {
      element("b", lanes, {className: "scan", title: `A scan, on day ${day}`}).style.left = place(day)
    }
    const same = (course) => ["lane", "kind", "first", "dose"].every((key) => course[key] == before?.[key])
    const wanted = courses.findIndex(grew ? (course) => !known.has(JSON.stringify(course)) : same)
    choose(wanted < 0 ? Math.max(chosen, 0) : wanted)
    if (hadFocus) lanes.querySelector(".chosen")?.focus()
  }

  for (const [name, field] of Object.entries(fields)) {
    field.oninput = () => (field.dataset.typing = "yes")
    field.onblur = () => delete field.dataset.typing
    field.onchange = () => {
      delete field.dataset.typing
      if (field.value == "") return choose(chosen)
      const course = courses[chosen]
      course[name] = name in NUMBERS ? field.valueAsNumber : field.value
      if (course.number > 1 && !course.every && name == "number") course.every = 10 * snap()
      report(true)
    }
  }
  remove.onclick = () => model.send_msg({courses: courses.filter((_, index) => index != chosen), done: true})
  model.on(["courses", "axis", "scans", "units", "refused"], draw)
  draw()
}
