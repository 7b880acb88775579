"""What runs in the browser."""

#: Asks Python for one thing at a time, so that a dragged slider skips leads instead of queueing them. Python
#: reports in `status.tags` the lead on screen, whether it owes the point's charts, the request last answered,
#: and a count of its answers.
PUMP = """
    const [shown, owed, answered] = status.tags
    const serial = request.tags[0]
    if (serial > answered && Date.now() - request.tags[2] < 15000) return
    if (slider.value != shown || owed) {
        request.tags = [serial + 1, slider.value, Date.now()]
        setTimeout(() => status.properties.tags.change.emit(), 15100)  // in case the request is lost
    }
"""

#: Fades a figure if Python's answer is slow to come. Each answer changes `status.tags`.
WAIT = """
    const style = cb_context.index.find_one(plot)?.el.style
    if (style) Object.assign(style, {transition: waiting ? "opacity .3s .4s" : "", opacity: waiting ? 0.4 : 1})
"""

#: Keeps the view in the page's address. Browsers limit how often that may change.
ADDRESS = """
    clearTimeout(cb_obj.timer)
    cb_obj.timer = setTimeout(() => history.replaceState(null, "", "?" + cb_obj.tags[0]), 300)
"""

#: JupyterLab cancels the change that Enter would make to a box.
SUBMIT = "cb_obj.origin.value = cb_obj.value"

#: Tells Python that a notebook has drawn its output. It waits for an echo, as after a reload messages are lost.
#: It also keeps JupyterLab from taking typed keys as shortcuts.
VISIT = """
    if (visit.told) return
    visit.told = true
    const id = Math.random(), tell = tries => {
        const heard = visit.data.heard[0] == id
        visit.tags = [id, tries, heard]
        if (!heard && tries < 200) setTimeout(tell, 500, tries + 1)
    }
    tell(0)
    let element = cb_context.index.find_one(cb_obj).el
    while (element.getRootNode().host) element = element.getRootNode().host
    element.setAttribute("data-lm-suppress-shortcuts", "true")
"""

PLAY = """
    const run = button.run = (button.run ?? 0) + 1
    button.label = button.active ? "❚❚ Pause" : "▶ Play"
    const step = () => {
        if (!button.active || button.run != run || button.document == null) return
        const [shown, owed] = status.tags, ready = shown == slider.value && !owed
        if (ready) slider.value = slider.value < slider.end ? slider.value + 1 : 0
        setTimeout(step, ready ? Math.max(200, Math.min(700, 12000 / slider.end)) : 30)
    }
    step()
"""

_DOWNLOAD = """
    const download = (blob, name) => {
        const link = Object.assign(document.createElement("a"), {href: URL.createObjectURL(blob), download: name})
        link.click()
        setTimeout(() => URL.revokeObjectURL(link.href), 60000)
    }
"""

SAVE_CSV = (
    _DOWNLOAD
    + """
    const [name, text] = button.tags
    download(new Blob([text], {type: "text/csv;charset=utf-8"}), name)
"""
)

SAVE_PNG = (
    _DOWNLOAD
    + """
    const all = [...plots, ...meteogram.children.slice(1).map(own => own.children[0])]
    const views = all.map(plot => cb_context.index.find_one(plot)).filter(view => view.el.offsetWidth)
    const boxes = views.map(view => view.el.getBoundingClientRect())
    const [left, top] = ["left", "top"].map(side => Math.min(...boxes.map(box => box[side])) - 10)
    const [right, bottom] = ["right", "bottom"].map(side => Math.max(...boxes.map(box => box[side])) + 10)
    const canvas = document.createElement("canvas"), ratio = devicePixelRatio
    Object.assign(canvas, {width: (right - left) * ratio, height: (bottom - top) * ratio})
    const pen = canvas.getContext("2d")
    pen.fillStyle = "white"
    pen.fillRect(0, 0, canvas.width, canvas.height)
    pen.scale(ratio, ratio)
    views.forEach((view, i) => {
        const {x, y, width, height} = boxes[i]
        pen.drawImage(view.export("png").canvas, x - left, y - top, width, height)
    })
    canvas.toBlob(blob => download(blob, button.tags[0]))
"""
)
