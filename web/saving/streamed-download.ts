// An ordinary download, which a service worker feeds from the page.
import { untilAborted } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { MINUTE, SECOND } from '../../protocol/units.js';
import { confirmed } from '../dialog.js';
import { element, showProblem } from '../dom.js';
import { holdLock } from '../locks.js';
import { registerWorker } from '../workers.js';
import { Batches } from './batches.js';
import type { Destination, Wanted } from './destination.js';
import { KEEP_ALIVE, lockOf, type FromPage, type FromWorker, type Offer } from './handover.js';

const SCOPE = 'download/';
const STARTING_TIME = 20 * SECOND;

/** WebKit takes a worker's failed download for a finished one. So there a page holds as much as it can. */
export const keepsFailedDownloads = (): boolean => navigator.vendor.startsWith('Apple');

async function activeWorker(): Promise<ServiceWorker> {
  const { installing, waiting, active } = await registerWorker('download-worker.js', { scope: SCOPE });
  const worker = installing ?? waiting ?? active;
  while (worker && worker.state !== 'activated' && worker.state !== 'redundant')
    await new Promise((resolve) => worker.addEventListener('statechange', resolve, { once: true }));
  if (worker?.state !== 'activated') throw new Error('the worker did not start');
  return worker;
}

/** A page is not told whether a download was kept, and here it has no copy of its own. */
function askWhetherSaved(name: string): Promise<void> {
  const lines = [
    element(
      'p',
      {},
      'All of ',
      element('bdi', { className: 'name' }, name),
      ' has gone to your downloads. Check that it is there.',
    ),
    element(
      'p',
      { className: 'hint' },
      'The only other copy is then deleted. If you cancel, you can download it again.',
    ),
  ];
  return confirmed('Is it saved?', 'It is saved', lines, () => undefined);
}

/** `undefined` where the browser refuses a worker, as over plain HTTP and in some private windows. */
export async function streamedDownload({
  name,
  size,
  isZip,
  isLastCopy,
}: Wanted): Promise<Destination | undefined> {
  if (!('serviceWorker' in navigator)) return undefined;
  const starting = AbortSignal.timeout(STARTING_TIME);
  const worker = await untilAborted(activeWorker(), starting).catch(() => undefined);
  if (!worker) return undefined;

  const id = crypto.randomUUID();
  const release = await holdLock(lockOf('page', id));
  const { port1: port, port2 } = new MessageChannel();
  const life = new AbortController();
  const fail = (why: string): void => life.abort(new PkError('output', why));
  const heard = new Set<FromWorker>();
  let wake = (): void => undefined;
  port.onmessage = ({ data }: MessageEvent<FromWorker>) => {
    if (data === 'cancelled')
      fail('the browser stopped the download. It was cancelled there, or the disk is full');
    heard.add(data);
    wake();
  };
  async function hear(word: FromWorker, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    while (!heard.has(word)) await untilAborted(new Promise<void>((resolve) => (wake = resolve)), signal);
  }
  async function give(message: FromPage): Promise<void> {
    await hear('more', life.signal);
    heard.delete('more');
    port.postMessage(message, message === 'end' ? [] : [message.buffer]);
  }

  const frame = element('iframe', { hidden: true, src: SCOPE + id });
  const keepingAlive = setInterval(() => worker.postMessage(null), KEEP_ALIVE);
  function close(): Promise<void> {
    clearInterval(keepingAlive);
    release();
    // The browser may still be asking where to save.
    setTimeout(() => frame.remove(), 10 * MINUTE);
    return Promise.resolve();
  }

  try {
    worker.postMessage({ id, name, size: isZip ? undefined : size } satisfies Offer, [port2]);
    await hear('ready', starting);
    void navigator.locks.request(lockOf('worker', id), () => {
      if (!heard.has('ended'))
        fail('the browser stopped the worker that was saving the file. Check that the disk has room');
    });
    document.body.append(frame);
    await hear('more', starting);
  } catch {
    await close();
    return undefined;
  }

  const batches = new Batches((batch) => give(batch.slice()));
  return {
    write: batches.write,
    async finish() {
      await batches.flush();
      await give('end');
      await hear('ended', life.signal);
      if (isLastCopy) await askWhetherSaved(name);
    },
    close() {
      if (keepsFailedDownloads() && !heard.has('ended'))
        showProblem(
          new Error(
            `the download did not finish. If ${name} is in your downloads, it is only a part: delete it`,
          ),
        );
      return close();
    },
    broken: untilAborted(new Promise<never>(() => undefined), life.signal),
  };
}
