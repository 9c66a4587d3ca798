// A question that waits for a tap.
import { PkError } from '../protocol/errors.js';
import { element } from './dom.js';

/** Runs `action` within the tap on `label`, once the dialog has closed. Fails with `aborted` if the user declines. */
export function confirmed<Result>(
  title: string,
  label: string,
  details: Node[],
  action: () => Result | Promise<Result>,
): Promise<Result> {
  const yes = element('button', { type: 'button', className: 'primary' }, label);
  const no = element('button', { type: 'button' }, 'Cancel');
  no.autofocus = !details.some((each) => each instanceof Element && each.querySelector('[autofocus]'));
  const dialog = element(
    'dialog',
    { className: 'card question', ariaLabel: title },
    element('h2', {}, title),
    ...details,
    element('div', { className: 'row' }, yes, no),
  );
  document.body.appendChild(dialog).showModal();
  return new Promise((resolve, reject) => {
    no.onclick = () => dialog.close();
    yes.onclick = () => {
      dialog.close();
      resolve(action());
    };
    dialog.onclose = () => {
      dialog.remove();
      reject(new PkError('aborted', 'cancelled'));
    };
  });
}
