// What takes two presses must take two decisions. A double-click, a double tap or a key held down is only one.

const HOLD_MS = 700;

/** Make a button deaf for a moment. It keeps the keyboard's focus, which a disabled one would lose. */
export function holdBriefly(button) {
  button.ariaDisabled = "true";
  setTimeout(() => (button.ariaDisabled = null), HOLD_MS);
}

/** Whether a click is the rest of the one before it. A click by keyboard has a `detail` of 0. */
export const isSlip = ({ detail, currentTarget }) => detail > 1 || (detail === 1 && currentTarget.ariaDisabled === "true");

document.addEventListener("keydown", (event) => {
  if (event.repeat && event.key === "Enter" && !event.target.matches("textarea")) event.preventDefault();
});
