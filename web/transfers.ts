// A transfer as the user sees it: a row with its progress and a way to cancel.
import type { CallOptions } from '../client/context.js';
import { PkError } from '../protocol/errors.js';
import { formatSize } from '../protocol/units.js';
import { element, part } from './dom.js';

/** A transfer that ends sooner shows no row. */
const DELAY = 200;
/** Milliseconds between two drawings of the progress. */
const FRAME = 250;

let running = 0;

// A transfer runs in the page, and would end with it.
addEventListener('beforeunload', (event) => {
  if (running > 0) event.preventDefault();
});

export async function transferring<Result>(
  title: string,
  work: (call: CallOptions) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const bar = element('progress', { ariaLabel: title });
  const detail = element('span', { className: 'hint phase' }, 'connecting');
  const cancel = element(
    'button',
    { type: 'button', onclick: () => controller.abort(new PkError('aborted', 'cancelled')) },
    'Cancel',
  );
  const label = element('div', { className: 'grow' }, element('p', { className: 'name' }, title), detail);
  const row = element('li', { className: 'card' }, element('div', { className: 'row' }, label, cancel), bar);
  const timer = setTimeout(() => part('transfers').append(row), DELAY);
  let drawn = { phase: '', time: 0 };
  running++;
  try {
    return await work({
      signal: controller.signal,
      onRetry: () => (detail.textContent = 'The connection was lost. Trying again…'),
      onProgress({ phase, bytes, total }) {
        if (phase === drawn.phase && bytes !== total && performance.now() - drawn.time < FRAME) return;
        drawn = { phase, time: performance.now() };
        detail.textContent = `${phase}: ${formatSize(bytes)}${total ? ` of ${formatSize(total)}` : ''}`;
        if (total) bar.value = bytes / total;
      },
    });
  } finally {
    running--;
    clearTimeout(timer);
    row.remove();
  }
}
