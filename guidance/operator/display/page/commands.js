// The operator's commands: pause, resume, mark, and areas drawn on the chart.
import { $, setText, settings } from "./common.js";

const AREA_COMMANDS = ["keep-out", "priority"];
const MAX_FIX_AGE_S = 3; // for a mark
const REPLY_TIMEOUT_MS = 5000;
const TOAST_MS = 2000;
const ERROR_TOAST_MS = 6000;
const UNAUTHORIZED = 401;

/** Keeps the token that the display's printed address carries, and takes it out of the address bar. */
function storeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  settings.set("token", token);
  history.replaceState(null, "", location.pathname);
}

/** Resolves to the text typed, or null. Unlike prompt(), a dialog lets the heading go on changing. */
function askOperator(question) {
  setText("question", question);
  $("answer").value = "";
  $("ask").returnValue = "";
  $("ask").show();
  return new Promise((resolve) => {
    $("ask").onclose = () => resolve($("ask").returnValue ? $("answer").value : null);
  });
}

/** Sends a command, and resolves to the HTTP status and the reply. Rejects if no answer comes in time. */
async function post(command) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), REPLY_TIMEOUT_MS);
  try {
    const token = encodeURIComponent(settings.get("token", ""));
    const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
    const body = JSON.stringify(command);
    const response = await fetch("command", { method: "POST", headers, body, signal: abort.signal });
    return { status: response.status, reply: await response.json() };
  } finally {
    clearTimeout(timer);
  }
}

/** The command buttons, and the drawing of an area's corners. */
export class Commands {
  #chart;
  #areaCommand = null; // the command that the corners being drawn are for
  #toastTimer = 0;

  constructor(chart, helm) {
    this.#chart = chart;
    storeTokenFromAddress();
    $("pause").onclick = () => this.#send({ command: $("pause").textContent.toLowerCase() });
    $("mark").onclick = () => this.#mark(helm.freshSteer);
    for (const command of AREA_COMMANDS) {
      $(command).onclick = () => this.#setDrawing(this.#areaCommand === command ? null : command, []);
    }
    $("cancel").onclick = () => this.#setDrawing(null, []);
    $("undo").onclick = () => this.#setDrawing(this.#areaCommand, chart.corners.slice(0, -1));
    $("done").onclick = () => this.#sendArea();
    chart.onTap = (corner) => {
      if (this.#areaCommand) this.#setDrawing(this.#areaCommand, [...chart.corners, corner]);
    };
  }

  /** Sets the buttons to suit the latest `status` message, if there is one. */
  update(status, hasControl) {
    const canResume = status?.paused || status?.state === "done" || status?.stage === "home";
    setText("pause", canResume ? "Resume" : "Pause");
    $("pause").setAttribute("aria-pressed", Boolean(status?.paused));
    for (const button of $("commands").children) {
      button.disabled = !hasControl;
      button.title = hasControl ? "" : "The display has no control socket";
    }
  }

  /** Marks where the vehicle was at the press, however long the note takes to type. */
  async #mark(steer) {
    if (!steer || steer.lat === null || steer.fix_age_s > MAX_FIX_AGE_S) {
      this.#toast("the position is not known just now", { isError: true });
      return;
    }
    const note = await askOperator("A note for this mark, if you wish");
    if (note !== null) await this.#send({ command: "mark", at: [steer.lon, steer.lat], note }, "Marked");
  }

  #setDrawing(command, corners) {
    this.#areaCommand = command;
    this.#chart.showCorners(corners);
    $("drawing").hidden = !command;
    $("weight").hidden = command !== "priority";
    $("done").disabled = corners.length < 3;
    for (const name of AREA_COMMANDS) $(name).setAttribute("aria-pressed", name === command);
  }

  /** Sends the area that has been drawn. If it is refused, its corners stay, to be mended. */
  async #sendArea() {
    const command = this.#areaCommand;
    const request = { command, polygon: this.#chart.corners };
    if (command === "priority") request.weight = Number($("weight").value);
    $("done").disabled = true;
    if (await this.#send(request, `${command} added`)) this.#setDrawing(null, []);
    else this.#setDrawing(command, this.#chart.corners);
  }

  /** Sends a command, asking for the token if the server wants one. Resolves to whether it was obeyed. */
  async #send(command, successText = "") {
    try {
      const { status, reply } = await post(command);
      const token = status === UNAUTHORIZED ? await askOperator("The token that guidance display printed") : null;
      if (token) {
        settings.set("token", token.trim());
        return await this.#send(command, successText);
      }
      this.#toast(reply.ok ? successText : `not done: ${reply.error}`, { isError: !reply.ok });
      return reply.ok;
    } catch {
      this.#toast("no answer came; check whether the command was obeyed", { isError: true });
      return false;
    }
  }

  #toast(text, { isError }) {
    Object.assign($("toast"), { textContent: text, className: isError ? "bad" : "", hidden: !text });
    clearTimeout(this.#toastTimer);
    this.#toastTimer = setTimeout(() => ($("toast").hidden = true), isError ? ERROR_TOAST_MS : TOAST_MS);
  }
}
