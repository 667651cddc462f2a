// Questions to the operator, one at a time. Unlike prompt() and confirm(), a dialog lets the heading go on changing.
import { $, setText } from "./common.js";

/** A button that has just appeared or changed takes no press for so long: the finger was meant for what was there. */
export const SETTLE_MS = 500;

let answerOpenQuestion = null;
let settleTimer = 0;

function setButtonsDisabled(isDisabled) {
  for (const button of $("ask").querySelectorAll("button")) button.disabled = isDisabled;
}

function close(isAgreed) {
  clearTimeout(settleTimer);
  $("ask").close();
  answerOpenQuestion?.(isAgreed);
  answerOpenQuestion = null;
}

/** Shows a question in place of any other, and resolves to whether the operator agreed. */
function open(question, agreeLabel, hasAnswerBox) {
  close(false);
  setText("question", question);
  setText("agree", agreeLabel);
  Object.assign($("answer"), { value: "", hidden: !hasAnswerBox });
  $("ask").classList.toggle("confirming", !hasAnswerBox);
  setButtonsDisabled(!hasAnswerBox);
  settleTimer = setTimeout(() => setButtonsDisabled(false), SETTLE_MS);
  $("ask").querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    close(event.submitter === $("agree"));
  };
  $("ask").show();
  return new Promise((resolve) => (answerOpenQuestion = resolve));
}

/** Resolves to the text typed, or null. */
export const askForText = async (question) => ((await open(question, "OK", true)) ? $("answer").value : null);

/** Resolves to whether the operator pressed the button that has this label. */
export const askToConfirm = (question, agreeLabel) => open(question, agreeLabel, false);

/** Takes away a request to confirm, as if it had been cancelled, because what it asks about has changed. */
export function withdrawConfirmation() {
  if ($("answer").hidden) close(false);
}
