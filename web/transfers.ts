// A transfer as the user sees it: a row with its progress and a way to cancel.
import type { CallOptions } from '../client/context.js';
import { PkError } from '../protocol/errors.js';
import { formatSize } from '../protocol/units.js';
import { element, part } from './dom.js';

/** A transfer that ends sooner shows no row. */
const DELAY = 200;

export async function transferring<Result>(
  title: string,
  work: (call: CallOptions) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const bar = element('progress', { ariaLabel: title });
  const detail = element('span', { className: 'hint' }, 'connecting');
  const cancel = element(
    'button',
    { type: 'button', onclick: () => controller.abort(new PkError('aborted', 'cancelled')) },
    'Cancel',
  );
  const label = element('div', { className: 'grow' }, element('p', { className: 'name' }, title), detail);
  const row = element('li', { className: 'card' }, element('div', { className: 'row' }, label, cancel), bar);
  const timer = setTimeout(() => part('transfers').append(row), DELAY);
  try {
    return await work({
      signal: controller.signal,
      onRetry: () => (detail.textContent = 'The connection was lost. Trying again…'),
      onProgress({ phase, bytes, total }) {
        detail.textContent = `${phase}: ${formatSize(bytes)}${total ? ` of ${formatSize(total)}` : ''}`;
        if (total) bar.value = bytes / total;
      },
    });
  } finally {
    clearTimeout(timer);
    row.remove();
  }
}
