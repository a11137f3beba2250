// The page around the widgets: tabs, theme, address bar, messages, uploads and downloads.

const CHUNK_BYTES = 2 ** 21 // Far below the size at which the server drops a socket.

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
  function show() {
    document.body.dataset.view = model.view
    for (const tab of tabs) {
      const chosen = tab.dataset.view == model.view
      tab.setAttribute("aria-selected", chosen)
      tab.tabIndex = chosen ? 0 : -1
      one(`#view-${tab.dataset.view}`).classList.toggle("shown", chosen)
    }
  }
  tabs.forEach((tab, index) => {
    tab.onclick = () => (model.view = tab.dataset.view)
    tab.onkeydown = (event) => {
      const step = {ArrowRight: 1, ArrowLeft: -1}[event.key]
      if (!step) return
      const next = tabs.at((index + step) % tabs.length)
      next.focus()
      next.click()
    }
  })
  model.on("view", show)
  show()
}

function connectTheme(model) {
  const root = document.documentElement
  one("#theme").onclick = () => {
    model.theme = root.dataset.theme = root.dataset.theme == "dark" ? "light" : "dark"
    localStorage.setItem("hindcast-theme", model.theme)
    for (const view of Bokeh.index.all_views()) view.request_repaint?.()
  }
  model.theme = root.dataset.theme
}

function connectUploads(model) {
  let file = null
  let serial = 0

  function sendChunk(offset) {
    const reader = new FileReader()
    const head = {kind: "chunk", serial, offset, name: file.name, size: file.size}
    reader.onload = () => model.send_msg({...head, data: reader.result.split(",")[1] ?? ""})
    reader.onerror = () => tell(`${head.name} could not be read. Is it a folder?`, true)
    reader.readAsDataURL(file.slice(offset, offset + CHUNK_BYTES))
  }

  function upload(chosen) {
    if (!chosen) return
    tell("", true)
    file = chosen
    serial += 1
    sendChunk(0)
  }

  const input = one("#file")
  input.onchange = () => {
    upload(input.files[0])
    input.value = ""
  }
  for (const button of all("[data-choose-file]")) button.onclick = () => input.click()
  document.ondragover = (event) => event.preventDefault()
  document.ondrop = (event) => {
    event.preventDefault()
    upload(event.dataTransfer.files[0])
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

// Bokeh turns smoothing off for every image, which draws the smooth fields as coarse blocks.
function keepImagesSmooth() {
  Object.defineProperty(CanvasRenderingContext2D.prototype, "imageSmoothingEnabled", {get: () => true, set() {}})
}

export function render({model, view}) {
  keepImagesSmooth()
  connectTabs(model)
  const actions = {message: (m) => tell(m.text, m.error), more: connectUploads(model), download}
  model.on("msg:custom", (message) => actions[message.kind](message))

  const showFlags = () => Object.assign(document.body.dataset, model.flags)
  model.on("flags", showFlags)
  showFlags()
  model.on("query", () => history.replaceState(null, "", model.query ? `?${model.query}` : "?"))

  one("#link").onclick = copyLink
  one("#message button").onclick = () => tell("", true)
  one("#drawer").onclick = ({currentTarget}) =>
    currentTarget.setAttribute("aria-expanded", document.body.classList.toggle("drawer"))
  for (const part of all("details[data-part]")) {
    part.ontoggle = () => model.send_msg({kind: "unfold", part: part.dataset.part})
    if (part.open) part.ontoggle()
  }
  for (const button of all("[data-action]")) {
    button.onclick = () => model.send_msg({kind: button.dataset.action})
  }
  view.model.document.on_event("connection_lost", () => {
    tell("The connection to the server is lost. Reload the page: the address keeps your settings.", true)
  })
  connectTheme(model)
}
