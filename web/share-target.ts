// What another app shares with this one. Any site can post the same, so the user is asked first.
import { formatSize } from '../protocol/units.js';
import { confirmed } from './dialog.js';
import { element } from './dom.js';

const MAX_LISTED = 10;
const MAX_SHOWN = 2000;

type Entries = [string, FormDataEntryValue][];

export interface Sender {
  sendText(text: string): Promise<void>;
  sendFiles(files: File[]): Promise<void>;
}

function fetchShare(id: string): Promise<Entries | undefined> {
  return new Promise((resolve) => {
    const worker = isSecureContext && navigator.serviceWorker.controller;
    if (!worker) return resolve(undefined);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }: MessageEvent<Entries | undefined>) => resolve(data);
    worker.postMessage(id, [port2]);
  });
}

// Taken at once: the worker holds it only briefly, and the device may have to join first.
const id = new URLSearchParams(location.search).get('share');
const shared = id === null ? undefined : fetchShare(id).catch(() => undefined);

/** Apps put a link in `text` or in `url`, or in both. A title is sent only if it is all there is. */
function textOf(entries: Entries): string {
  const [title = '', text = '', url = ''] = ['title', 'text', 'url'].map((field) => {
    const value = entries.find(([name]) => name === field)?.[1];
    // A form's encoding turns each line end into CRLF.
    return typeof value === 'string' ? value.replaceAll('\r\n', '\n') : undefined;
  });
  return (text.includes(url) ? text : [text, url].filter(Boolean).join('\n')) || title;
}

export async function offerShare(sender: Sender): Promise<void> {
  if (!shared) return;
  const entries = (await shared) ?? [];
  const files = entries.flatMap(([, value]) => (value instanceof File && value.name ? [value] : []));
  const text = textOf(entries);
  if (files.length === 0 && !text) throw new Error('nothing arrived from the other app. Share it again');

  const lines = files.slice(0, MAX_LISTED).map(({ name, size }) => `${name} (${formatSize(size)})`);
  const shown = files.length > 0 ? lines.join('\n') : text.slice(0, MAX_SHOWN);
  const [left, unit] =
    files.length > 0 ? [files.length - MAX_LISTED, 'files'] : [text.length - MAX_SHOWN, 'characters'];
  const more = left > 0 ? `And ${left} more ${unit}. ` : '';
  const details = [
    element('pre', { className: 'whole', tabIndex: 0 }, shown),
    element('p', { className: 'hint' }, `${more}If you did not just share this, cancel.`),
  ];
  await confirmed('Send this to your devices?', 'Send', details, () =>
    files.length > 0 ? sender.sendFiles(files) : sender.sendText(text),
  );
}
