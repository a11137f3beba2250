// The page around the widgets: texts, buttons, tabs, theme, address, uploads and downloads.

const MOST_FILES = 20000
const CHUNK_BYTES = 2 ** 21 // Far below the size at which the server drops a socket.
const RETRY_MILLISECONDS = 1500
const ADDRESS_MILLISECONDS = 250 // The address waits for a drag to end: changing it is slow.

const one = (selector) => document.querySelector(selector)
const all = (selector) => [...document.querySelectorAll(selector)]

let messageTimer = null

function tell(text, error) {
  clearTimeout(messageTimer)
  one("#message span").textContent = text
  one("#message").className = error ? "error" : ""
  one("#message").hidden = !text
  if (!error) messageTimer = setTimeout(() => tell("", true), 6000)
}

function connectTabs(model) {
  const tabs = all("[role=tab]")
  let choices = model.choices_heard
  function show(view) {
    document.body.dataset.view = view
    for (const tab of tabs) {
      const chosen = tab.dataset.view == view
      tab.setAttribute("aria-selected", chosen)
      tab.tabIndex = chosen ? 0 : -1
      one(`#view-${tab.dataset.view}`).classList.toggle("shown", chosen)
    }
  }
  // A switch that the server made before it heard of the latest choice must not undo that.
  function followServer() {
    if (model.choices_heard == choices) show(model.view)
  }
  tabs.forEach((tab, index) => {
    tab.onclick = () => {
      show(tab.dataset.view)
      model.send_msg({kind: "tab", view: tab.dataset.view, choices: ++choices})
    }
    tab.onkeydown = (event) => {
      const step = {ArrowRight: 1, ArrowLeft: -1}[event.key]
      if (!step) return
      const next = tabs.at((index + step) % tabs.length)
      next.focus()
      next.click()
    }
  })
  model.on("view", followServer)
  model.on("choices_heard", followServer)
  followServer()
}

function connectTheme(model) {
  const root = document.documentElement
  one("#theme").onclick = () => {
    model.theme = root.dataset.theme = root.dataset.theme == "dark" ? "light" : "dark"
    try {
      localStorage.setItem("hindcast-theme", model.theme)
    } catch {} // A frame in a notebook may be denied storage.
    // Plots read the theme's colours when they paint.
    for (const view of Bokeh.index.all_views()) view.request_repaint?.()
  }
}

async function filesIn(entries, found = []) {
  for (const entry of entries) {
    if (found.length > MOST_FILES) break
    if (entry.isFile) {
      found.push([entry.fullPath.slice(1), await new Promise((...ends) => entry.file(...ends))])
      continue
    }
    const reader = entry.createReader()
    for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
      await filesIn(some, found)
    }
  }
  return found
}

// Several files travel as one tar, which takes no more than a header before each.
function bundled(files) {
  if (files.length < 2) return files[0]?.[1]
  if (files.length > MOST_FILES) return tell(`That is over ${MOST_FILES} files. Choose one series.`, true)
  const folders = new Map()
  const parts = files.flatMap(([path, file]) => {
    const folder = path.slice(0, path.lastIndexOf("/") + 1)
    if (!folders.has(folder)) folders.set(folder, folders.size)
    const header = new Uint8Array(512)
    const write = (at, text) => header.set(new TextEncoder().encode(text).slice(-100), at)
    write(0, `${folders.get(folder)}/${file.name}`)
    write(124, file.size.toString(8).padStart(11, "0"))
    write(148, "        0")
    write(257, "ustar\u000000")
    write(148, `${header.reduce((sum, byte) => sum + byte).toString(8).padStart(6, "0")}\0`)
    return [header, file, new Uint8Array(-file.size & 511)]
  })
  const [first, ...rest] = files[0][0].split("/")
  return new File([...parts, new Uint8Array(1024)], rest.length ? first : `${first} and ${files.length - 1} more`)
}

function connectUploads(model) {
  let file = null
  let serial = 0

  function sendChunk(offset) {
    const reader = new FileReader()
    const head = {kind: "chunk", serial, offset, name: file.name, size: file.size}
    reader.onload = () => model.send_msg({...head, data: reader.result.split(",")[1] ?? ""})
    reader.onerror = () => tell(`${head.name} could not be read.`, true)
    reader.readAsDataURL(file.slice(offset, offset + CHUNK_BYTES))
  }

  function upload(chosen) {
    if (!chosen) return
    tell("", true)
    file = chosen
    serial += 1
    sendChunk(0)
  }

  for (const kind of ["file", "folder"]) {
    const input = one(`#${kind}`)
    input.onchange = () => {
      upload(bundled([...input.files].map((each) => [each.webkitRelativePath || each.name, each])))
      input.value = ""
    }
    for (const button of all(`[data-choose-${kind}]`)) button.addEventListener("click", () => input.click())
  }
  document.ondragover = (event) => event.preventDefault()
  document.ondrop = async (event) => {
    event.preventDefault()
    const files = [...event.dataTransfer.files]
    const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry?.()).filter(Boolean)
    const found = files.map((each) => [each.name, each])
    upload(bundled(entries.some((entry) => entry.isDirectory) ? await filesIn(entries) : found))
  }
  return (request) => request.serial == serial && sendChunk(request.offset)
}

function download({name, data}) {
  const link = document.createElement("a")
  link.href = URL.createObjectURL(new Blob([data]))
  link.download = name
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

async function copyLink() {
  const files = document.body.dataset.files == "true" ? " It does not carry your files." : ""
  try {
    await navigator.clipboard.writeText(location.href)
    tell(`The link to these settings is copied.${files}`, false)
  } catch {
    // Browsers keep the clipboard from pages served over plain HTTP, as in a classroom.
    tell(`Copy the link from the address bar: it holds these settings.${files}`, false)
  }
}

// Bokeh has no setting for this: it turns smoothing off for every image, which draws the smooth
// fields as coarse blocks. Only this plot's own canvases are changed.
function keepImagesSmooth(node) {
  if (node instanceof HTMLCanvasElement) {
    Object.defineProperty(node.getContext("2d"), "imageSmoothingEnabled", {get: () => true, set() {}, configurable: true})
  }
  for (const child of [...(node.shadowRoot?.children ?? []), ...node.children]) keepImagesSmooth(child)
}

function placeRoots() {
  const place = () => {
    for (const root of all("body > [class*=for-]")) {
      keepImagesSmooth(root)
      one(`#${root.className.match(/for-(\w+)/)[1]}`).prepend(root)
    }
  }
  new MutationObserver(place).observe(document.body, {childList: true})
  place()
}

// The tab's history entry remembers its visit, through a reload too. The address does not, so a
// link never leads into somebody else's work.
function connectAddress() {
  const wanted = {query: location.search.slice(1), ...history.state}
  let [timer, changed] = [null, -Infinity]
  function write() {
    const {query, ...remembered} = wanted
    history.replaceState(remembered, "", `?${query}`)
  }
  return (changes) => {
    Object.assign(wanted, changes)
    clearTimeout(timer)
    const resting = performance.now() - changed > ADDRESS_MILLISECONDS
    changed = performance.now()
    if (resting) write()
    else timer = setTimeout(write, ADDRESS_MILLISECONDS)
  }
}

// A link may hold a value that the menu does not offer.
function choose(menu, value) {
  if (![...menu.options].some((option) => option.value == value)) menu.add(new Option(`${value} s each`, value))
  menu.value = value
}

// On a phone the page scrolls, and the settings lie over it.
function showFirstMap() {
  if (document.body.matches(".drawer")) one("#drawer").click()
  const map = one(document.body.dataset.volume == "true" ? "#phi_0_0" : "#phi_0")
  const {top, bottom, height} = map.getBoundingClientRect()
  if (!height || document.body.dataset.view != "reconstruct") return
  if (top < one("#runbar").getBoundingClientRect().bottom || bottom > innerHeight) map.scrollIntoView({block: "end"})
}

function connectUpdates() {
  const setAddress = connectAddress()
  return ({texts = {}, enabled = {}, values = {}, flags = {}, address}) => {
    for (const [id, html] of Object.entries(texts)) {
      const place = one(`#${id}`)
      place.innerHTML = place.matches(".slot") ? `<div>${html}</div>` : html
    }
    for (const [action, possible] of Object.entries(enabled)) one(`[data-action=${action}]`).disabled = !possible
    for (const [id, value] of Object.entries(values)) choose(one(`#${id}`), value)
    Object.assign(document.body.dataset, flags)
    if (flags.phase == "finished") requestAnimationFrame(showFirstMap)
    if (address) setAddress(address)
  }
}

function connectButtons(model) {
  one("#link").onclick = copyLink
  one("#message button").onclick = () => tell("", true)
  one("#drawer").onclick = ({currentTarget}) =>
    currentTarget.setAttribute("aria-expanded", document.body.classList.toggle("drawer"))
  one("main").addEventListener("click", () => document.body.matches(".drawer") && one("#drawer").click())
  for (const part of all("details[data-part]")) {
    part.ontoggle = () => model.send_msg({kind: "unfold", part: part.dataset.part})
  }
  for (const button of all("[data-action]")) {
    button.onclick = () => model.send_msg({kind: button.dataset.action})
  }
  one("#pace").onchange = ({target}) => model.send_msg({kind: "pace", value: target.value})
  one("#convergence").onkeydown = (event) => {
    const steps = {ArrowLeft: -1, ArrowRight: 1}[event.key]
    if (steps) model.send_msg({kind: "nudge", end: !event.shiftKey, steps})
  }
}

// A page that has missed updates cannot catch up, so it is loaded afresh once the server answers.
async function comeBack() {
  tell("The connection to the server is lost. The page comes back to your run as soon as it can.", true)
  const probe = one("script[src*='bokeh.min'], script[src*='bokeh.js']").src
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS))
    const answer = await fetch(probe, {method: "HEAD", cache: "no-store"}).catch(() => null)
    if (answer?.ok) return location.reload()
  }
}

export function render({model, view}) {
  placeRoots()
  connectTabs(model)
  connectTheme(model)
  connectButtons(model)
  const actions = {update: connectUpdates(), message: (m) => tell(m.text, m.error), more: connectUploads(model), download}
  model.on("msg:custom", (message) => actions[message.kind](message))
  view.model.document.on_event("connection_lost", comeBack)
  model.send_msg({
    kind: "hello",
    ...history.state,
    reloaded: performance.getEntriesByType("navigation")[0]?.type == "reload",
    theme: document.documentElement.dataset.theme,
    touch: matchMedia("(pointer: coarse)").matches,
  })
  for (const part of all("details[open]")) part.open = false
}
