// A native range input, which is labelled and works from the keyboard, and a button that plays it.

const FRAME_MILLISECONDS = 130

export function render({model, el}) {
  el.classList.add("slider")
  el.classList.toggle("brief", model.brief)
  el.innerHTML = `<button type="button"></button><input type="range" min="0"><output></output>`
  const [button, input, output] = el.children
  let timer = null

  function show() {
    input.max = model.end
    input.value = model.value
    input.disabled = button.disabled = model.end == 0
    input.setAttribute("aria-label", model.label)
    input.setAttribute("aria-valuetext", model.text)
    button.setAttribute("aria-label", `${timer ? "Hold" : "Play"}: ${model.label}`)
    button.className = timer ? "icon hold" : "icon play"
    output.textContent = model.text
  }

  function hold() {
    clearInterval(timer)
    timer = null
    show()
  }

  function play() {
    const last = () => (model.backwards ? 0 : model.end)
    if (model.value == last()) model.value = model.end - last()
    timer = setInterval(() => {
      if (model.value == last()) hold()
      else model.value += model.backwards ? -1 : 1
    }, FRAME_MILLISECONDS)
    show()
  }

  button.onclick = () => (timer ? hold() : play())
  input.oninput = () => {
    model.value = input.valueAsNumber
    hold()
  }
  model.on(["value", "end", "text"], show)
  model.on("remove", hold)
  show()
}
