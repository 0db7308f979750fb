// Keeps the second half of a double click or double tap from pressing whatever has
// taken the first control's place: Cancel after Charge, or Void after "Void…".

/** @typedef {{click: MouseEvent, control: Element}} Press */

const doubleTime = 700; // ms
const doubleReach = 32; // px

/**
 * @param {MouseEvent} first
 * @param {MouseEvent} click
 */
function isSecond(first, click) {
  const near = Math.hypot(click.clientX - first.clientX, click.clientY - first.clientY) < doubleReach;
  return near && (click.detail > 1 || click.timeStamp - first.timeStamp < doubleTime);
}

/**
 * @param {Press} first
 * @param {Element} next A neighbour, such as the keypad's next key, replaces nothing.
 */
function isReplaced({ click, control }, next) {
  return control.parentElement !== next.parentElement && !control.contains(document.elementFromPoint(click.clientX, click.clientY));
}

export function guardClicks() {
  /** @type {Press | undefined} */
  let first;
  addEventListener("click", (click) => {
    if (!click.detail || !(click.target instanceof Element)) return; // A key has made it.
    const control = click.target.closest("button") ?? click.target;
    if (first && isSecond(first.click, click) && isReplaced(first, control)) {
      click.preventDefault();
      click.stopPropagation();
    } else {
      first = { click, control };
    }
  }, { capture: true });
}
