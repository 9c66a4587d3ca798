// A question that waits for a tap.
import { PkError } from '../protocol/errors.js';
import { element } from './dom.js';

/**
 * Runs `action` within the tap on `label`, once the dialog has closed. Fails with `aborted` if the user declines.
 * With several labels, `action` is told which was tapped.
 */
export function confirmed<Result>(
  title: string,
  labels: string | string[],
  details: Node[],
  action: (label: string) => Result | Promise<Result>,
): Promise<Result> {
  const answers = [labels]
    .flat()
    .map((label, index) =>
      element('button', { type: 'button', className: index === 0 ? 'primary' : '' }, label),
    );
  const no = element('button', { type: 'button' }, 'Cancel');
  no.autofocus = !details.some((each) => each instanceof Element && each.querySelector('[autofocus]'));
  const dialog = element(
    'dialog',
    { className: 'card question', ariaLabel: title },
    element('h2', {}, title),
    ...details,
    element('div', { className: 'row' }, ...answers, no),
  );
  document.body.appendChild(dialog).showModal();
  return new Promise((resolve, reject) => {
    no.onclick = () => dialog.close();
    for (const answer of answers)
      answer.onclick = () => {
        dialog.close();
        resolve(action(answer.textContent));
      };
    dialog.onclose = () => {
      dialog.remove();
      reject(new PkError('aborted', 'cancelled'));
    };
  });
}
