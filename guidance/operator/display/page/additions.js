// The areas and marks that operators have added: their list, the Undo button, and taking one back.
// Each is taken back by its number, so a press can only remove what this page showed, whoever has added more since.
import { $, createElement, setText } from "./common.js";
import { askToConfirm, SETTLE_MS, withdrawConfirmation } from "./dialog.js";

const NOUNS = { "keep-out": "keep-out", priority: "priority area", mark: "mark" }; // an observation cannot be taken back

/** Whether an entry of the `site` message's commands can be taken back. */
export const isRemovable = ({ command, number }) => command in NOUNS && number !== undefined;

function describe({ command, number, note, weight }) {
  const name = `${NOUNS[command]} ${number}`;
  if (note) return `${name}, “${note}”`;
  return weight ? `${name}, weight ${weight}` : name;
}

const isSame = (entry, other) => JSON.stringify(entry) === JSON.stringify(other);

/** Lists what stands, and removes what the operator picks from the list, on the chart, or with Undo. */
export class Additions {
  #chart;
  #send;
  #entries = []; // the latest first
  #inQuestion = null; // the entry whose removal is waiting to be confirmed
  #hasControl = false;
  #undoChangedMs = -Infinity;

  /** `send(command, successText)` passes a command to the daemon. */
  constructor(chart, send) {
    this.#chart = chart;
    this.#send = send;
    $("take-back").onclick = () => {
      const [latest] = this.#entries;
      if (latest.command === "keep-out") this.#confirmAndRemove(latest);
      else this.#remove(latest);
    };
  }

  /** Shows the commands of a `site` message. */
  show(commands) {
    const entries = commands.filter(isRemovable).sort((first, second) => second.number - first.number);
    if (!isSame(entries[0], this.#entries[0])) this.#undoChangedMs = performance.now();
    this.#entries = entries;
    if (this.#inQuestion && !entries.some((entry) => isSame(entry, this.#inQuestion))) withdrawConfirmation();
    setText("take-back", entries.length ? `Undo ${describe(entries[0])}` : "Nothing to undo");
    setText("added-title", `Added areas and marks (${entries.length})`);
    $("added").hidden = !entries.length;
    $("added-list").replaceChildren(...entries.map((entry) => this.#row(entry)));
    this.enable(this.#hasControl);
  }

  /** Enables the buttons if commands can be sent. It is called at each poll, which is what ends Undo's settling. */
  enable(hasControl) {
    this.#hasControl = hasControl;
    const hasSettled = performance.now() - this.#undoChangedMs > SETTLE_MS;
    $("take-back").disabled = !(hasControl && this.#entries.length && hasSettled);
    $("added-list").inert = !hasControl;
  }

  /** Offers to remove whatever was added at a longitude and latitude that has been tapped. */
  offerAt(place) {
    const number = this.#chart.additionAt(place);
    const entry = this.#entries.find((entry) => entry.number === number);
    if (entry && this.#hasControl) this.#confirmAndRemove(entry);
    else withdrawConfirmation();
  }

  #row(entry) {
    const button = createElement("button", "Remove");
    button.setAttribute("aria-label", `Remove ${describe(entry)}`);
    button.onclick = () => {
      scrollTo(0, 0); // on a phone the list is below the chart, which shows what is meant
      this.#confirmAndRemove(entry);
    };
    const row = createElement("li", "");
    row.append(createElement("span", describe(entry)), button);
    return row;
  }

  async #confirmAndRemove(entry) {
    const warning = entry.command === "keep-out" ? " The vehicle may then be led into that ground." : "";
    const question = { ...entry }; // a copy, to tell this question from a later one about the same entry
    this.#inQuestion = question;
    this.#chart.highlight(entry.number);
    const isAgreed = await askToConfirm(`Remove ${describe(entry)}?${warning}`, "Remove");
    if (this.#inQuestion === question) {
      this.#inQuestion = null;
      this.#chart.highlight(null);
    }
    if (isAgreed) await this.#remove(entry);
  }

  async #remove({ command, number }) {
    this.#undoChangedMs = performance.now();
    this.enable(this.#hasControl);
    await this.#send({ command: "remove", number }, `${NOUNS[command]} ${number} removed`);
  }
}
