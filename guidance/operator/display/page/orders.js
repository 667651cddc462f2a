// The operator's commands: pause, resume, mark, and areas drawn on the map.
import { $, remembered, setText } from "./common.js";

const TOAST_MS = 2000;

export class Orders {
  #chart;
  #drawing = null; // the command that the corners are for
  #timer = 0;

  constructor(chart, helm) {
    this.#chart = chart;
    const token = new URLSearchParams(location.hash.slice(1)).get("token");
    if (token) {
      remembered("token", "", token);
      history.replaceState(null, "", location.pathname);
    }
    $("pause").onclick = () => this.#send({ command: $("pause").textContent.toLowerCase() });
    $("mark").onclick = () => this.#mark(helm.fresh);
    for (const command of ["keep-out", "priority"]) {
      $(command).onclick = () => this.#draw(this.#drawing === command ? null : command, []);
    }
    $("cancel").onclick = () => this.#draw(null, []);
    $("undo").onclick = () => this.#draw(this.#drawing, chart.corners.slice(0, -1));
    $("done").onclick = () => this.#finish();
    chart.onTap = (corner) => this.#drawing && this.#draw(this.#drawing, [...chart.corners, corner]);
  }

  show(status, hasControl) {
    setText("pause", status?.paused || status?.state === "done" || status?.stage === "home" ? "Resume" : "Pause");
    $("pause").setAttribute("aria-pressed", Boolean(status?.paused));
    for (const button of $("orders").children) {
      Object.assign(button, { disabled: !hasControl, title: hasControl ? "" : "The display has no control socket" });
    }
  }

  // The place is where the vehicle was at the press, however long the note takes.
  async #mark(steer) {
    if (!steer || steer.lat === null || steer.fix_age_s > 3) return this.#toast("the position is not known just now", true);
    const note = await this.#ask("A note for this mark, if you wish");
    if (note !== null) await this.#send({ command: "mark", at: [steer.lon, steer.lat], note }, "Marked");
  }

  #draw(command, corners) {
    this.#drawing = command;
    this.#chart.showCorners(corners);
    $("drawing").hidden = !command;
    $("weight").hidden = command !== "priority";
    $("done").disabled = corners.length < 3;
    for (const name of ["keep-out", "priority"]) $(name).setAttribute("aria-pressed", name === command);
  }

  async #finish() {
    const command = this.#drawing, weight = command === "priority" ? { weight: Number($("weight").value) } : {};
    $("done").disabled = true;
    const isTaken = await this.#send({ command, polygon: this.#chart.corners, ...weight }, `${command} added`);
    this.#draw(...(isTaken ? [null, []] : [command, this.#chart.corners]));
  }

  async #send(command, success = "") {
    const abort = new AbortController(), timer = setTimeout(() => abort.abort(), 5000);
    try {
      const token = encodeURIComponent(remembered("token", ""));
      const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
      const response = await fetch("command", { method: "POST", headers, body: JSON.stringify(command), signal: abort.signal });
      const { ok, error } = await response.json();
      clearTimeout(timer);
      const given = response.status === 401 ? await this.#ask("The token that guidance display printed") : null;
      if (given) {
        remembered("token", "", given.trim());
        return await this.#send(command, success);
      }
      this.#toast(ok ? success : `not done: ${error}`, !ok);
      return ok;
    } catch {
      this.#toast("no answer came; check whether the command was obeyed", true);
      return false;
    }
  }

  // The text typed, or null. Unlike prompt(), a dialog lets the heading go on changing.
  #ask(question) {
    setText("question", question);
    $("answer").value = $("ask").returnValue = "";
    $("ask").show();
    return new Promise((resolve) => {
      $("ask").onclose = () => resolve($("ask").returnValue ? $("answer").value : null);
    });
  }

  #toast(text, isBad) {
    Object.assign($("toast"), { textContent: text, className: isBad ? "bad" : "", hidden: !text });
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => ($("toast").hidden = true), TOAST_MS * (isBad ? 3 : 1));
  }
}
