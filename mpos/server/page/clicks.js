// Keeps the second half of a double click or double tap from pressing whatever has
// taken the first control's place: Cancel after Charge, or Void after "Void…".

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

export function guardClicks() {
  /** @type {{click: MouseEvent, control: Element} | undefined} */
  let first;
  addEventListener("click", (click) => {
    if (!click.detail || !(click.target instanceof Element)) return; // A key has made it.
    if (first && isSecond(first.click, click) && !first.control.contains(document.elementFromPoint(first.click.clientX, first.click.clientY))) {
      click.preventDefault();
      click.stopPropagation();
    } else {
      first = { click, control: click.target.closest("button") ?? click.target };
    }
  }, { capture: true });
}
