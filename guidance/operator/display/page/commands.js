// The operator's commands: pause, resume, finish, mark, and areas drawn on the chart.
import { Additions } from "./additions.js";
import { $, formatNumber, setText, settings } from "./common.js";
import { askForText, askToConfirm, withdrawConfirmation } from "./dialog.js";
import { StopOffer } from "./offer.js";
import { units } from "./units.js";

const AREA_COMMANDS = ["keep-out", "priority"];
const MAX_FIX_AGE_S = 3; // for a mark
const REPLY_TIMEOUT_MS = 5000;
const TOAST_MS = 2000;
const ERROR_TOAST_MS = 6000;
const BAD_REQUEST = 400;
const UNAUTHORIZED = 401;

/** Keeps the token that the display's printed address carries, and takes it out of the address bar. */
function storeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  settings.set("token", token);
  history.replaceState(null, "", location.pathname);
}

/** Posts a command, and resolves to the HTTP status and the reply. Rejects if no answer comes in time. */
async function post(path, command) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), REPLY_TIMEOUT_MS);
  try {
    const token = encodeURIComponent(settings.get("token", ""));
    const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
    const body = JSON.stringify(command);
    const response = await fetch(path, { method: "POST", headers, body, signal: abort.signal });
    return { status: response.status, reply: await response.json() };
  } finally {
    clearTimeout(timer);
  }
}

/** Does as `post` does, and asks for the token for as long as the server wants another. */
async function postWithToken(path, command) {
  for (;;) {
    const response = await post(path, command);
    const token = response.status === UNAUTHORIZED ? await askForText("The token that guidance display printed") : null;
    if (!token) return response;
    settings.set("token", token.trim());
  }
}

/** Returns the question to ask before a keep-out, from the server's preview of it. */
function keepOutQuestion({ lost_m2, lost_share, holds_vehicle, splits_site }) {
  const share = lost_share < 0.01 ? "under 1%" : `${formatNumber(100 * lost_share)}%`;
  const sentences = [`This keep-out takes away ${units.formatArea(lost_m2)}, ${share} of the site.`];
  if (holds_vehicle) sentences.push("The vehicle is inside it.");
  if (splits_site) sentences.push("It cuts the site in two.");
  return sentences.join(" ");
}

/** The command buttons, and the drawing of an area's corners. */
export class Commands {
  #chart;
  #additions;
  #stopOffer;
  #areaCommand = null; // the command that the corners being drawn are for
  #toastTimer = 0;

  constructor(chart, helm) {
    this.#chart = chart;
    this.#additions = new Additions(chart, (command, successText) => this.#send(command, successText));
    this.#stopOffer = new StopOffer(() => this.#send({ command: "finish" }));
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
      else if (chart.openTargetAt(corner)) withdrawConfirmation();
      else this.#additions.offerAt(corner);
    };
  }

  /** Sets the buttons to suit the latest `status` message, if there is one. */
  update(status, hasControl) {
    const canResume = status?.paused || status?.state === "done" || status?.stage === "home";
    setText("pause", canResume ? "Resume" : "Pause");
    $("pause").setAttribute("aria-pressed", Boolean(status?.paused));
    for (const button of ["pause", "mark", ...AREA_COMMANDS].map($)) {
      button.disabled = !hasControl;
      button.title = hasControl ? "" : "The display has no control socket";
    }
    this.#additions.enable(hasControl);
    this.#stopOffer.show(status?.stop_offer, hasControl);
  }

  /** Offers to take back the areas and marks of a `site` message. */
  showSite({ commands }) {
    this.#additions.show(commands);
  }

  /** Marks where the vehicle was at the press, however long the note takes to type. */
  async #mark(steer) {
    if (!steer || steer.lat === null || steer.fix_age_s > MAX_FIX_AGE_S) {
      this.#toast("the position is not known just now", { isError: true });
      return;
    }
    const note = await askForText("A note for this mark, if you wish");
    if (note !== null) await this.#send({ command: "mark", at: [steer.lon, steer.lat], note }, "Marked");
  }

  #setDrawing(command, corners) {
    withdrawConfirmation();
    this.#chart.closeTarget();
    this.#areaCommand = command;
    this.#chart.showCorners(corners);
    $("drawing").hidden = !command;
    $("weight").hidden = command !== "priority";
    $("done").disabled = corners.length < 3;
    for (const name of AREA_COMMANDS) $(name).setAttribute("aria-pressed", name === command);
  }

  /** Sends the area that has been drawn. If it is refused or not confirmed, its corners stay, to be mended. */
  async #sendArea() {
    const command = this.#areaCommand;
    const request = { command, polygon: this.#chart.corners };
    if (command === "priority") request.weight = Number($("weight").value);
    $("done").disabled = true;
    const isWanted = command !== "keep-out" || (await this.#confirmIfLarge(request));
    const isAdded = isWanted && (await this.#send(request, `${command} added`));
    if (this.#chart.corners !== request.polygon) return; // the operator has drawn on meanwhile
    if (isAdded) this.#setDrawing(null, []);
    else $("done").disabled = false;
  }

  /** Resolves to whether a keep-out should be sent. One whose effect is not known is treated as large. */
  async #confirmIfLarge(request) {
    const { status, reply } = await postWithToken("preview", request).catch(() => ({ reply: {} }));
    if (this.#chart.corners !== request.polygon) return false;
    if (status === BAD_REQUEST || status === UNAUTHORIZED) {
      this.#toast(`not done: ${units.convertText(reply.error)}`, { isError: true });
      return false;
    }
    if (reply.ok && !reply.needs_confirming) return true;
    const question = reply.ok ? keepOutQuestion(reply) : "How much of the site this keep-out takes is not known.";
    return askToConfirm(question, "Add keep-out");
  }

  /** Sends a command, and resolves to whether it was obeyed. */
  async #send(command, successText = "") {
    try {
      const { reply } = await postWithToken("command", command);
      this.#toast(reply.ok ? successText : `not done: ${units.convertText(reply.error)}`, { isError: !reply.ok });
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
